"""The flags that commands share, and options from a TOML file."""

import dataclasses
import inspect
import tomllib
from collections.abc import Callable
from typing import Annotated, Any

import typer

from slores_ooc.cli.help import MODEL, READING, RUNNING, SUBSET
from slores_ooc.cli.session import Session
from slores_ooc.errors import InputError
from slores_ooc.read_options import ReadOptions, flag

DataArgument = Annotated[list[str], typer.Argument(metavar="DATA...", help="A store, or any files that ingest reads.")]
ModelArgument = Annotated[str, typer.Argument(metavar="MODEL", help="A model file or URL.")]
Ratios = Annotated[
    list[float] | None, typer.Option("--ratio", help="A lambda, as a share of lambda_max. May be repeated.")
]
Lambdas = Annotated[list[float] | None, typer.Option("--lambda", help="A lambda. May be repeated.")]
Standardize = Annotated[
    bool,
    typer.Option(
        "--standardize/--no-standardize", help="Penalise columns as if scaled to deviation 1.", rich_help_panel=MODEL
    ),
]
Positive = Annotated[
    str | None,
    typer.Option(
        help="The positive label; all others are negative. Default: the greater of two.", rich_help_panel=MODEL
    ),
]
Offset = Annotated[
    str | None,
    typer.Option(
        metavar="FILE", help="Offsets to the linear predictor; FILE:COLUMN picks a column.", rich_help_panel=MODEL
    ),
]
Covariates = Annotated[
    str | None,
    typer.Option(
        metavar="FILE",
        help="A table of unpenalised covariates; FILE:A,B picks columns, and A,B alone are the data's own.",
        rich_help_panel=MODEL,
    ),
]
Weights = Annotated[
    str | None, typer.Option(metavar="FILE", help="Sample weights; FILE:COLUMN picks a column.", rich_help_panel=MODEL)
]
L1Ratio = Annotated[float, typer.Option(help="The L1 share of an elastic net, in (0, 1].", rich_help_panel=MODEL)]
Intercept = Annotated[bool, typer.Option(help="Fit an unpenalised intercept.", rich_help_panel=MODEL)]
ClassWeight = Annotated[
    list[str] | None, typer.Option(help="balanced, or LABEL=WEIGHT. May be repeated.", rich_help_panel=MODEL)
]
Unpenalized = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="A column to fit without penalty. May be repeated.", rich_help_panel=MODEL),
]
PenaltyFactors = Annotated[
    str | None, typer.Option(metavar="FILE", help="One factor per line, or name,factor rows.", rich_help_panel=MODEL)
]
FeatureGroups = Annotated[
    str | None,
    typer.Option(
        metavar="FILE",
        help="For the group lasso: feature,group rows, or each feature's group in turn, or the word levels.",
        rich_help_panel=MODEL,
    ),
]
Keep = Annotated[
    str | None, typer.Option(metavar="FILE", help="A list of the sample IDs to use.", rich_help_panel=SUBSET)
]
Remove = Annotated[
    str | None, typer.Option(metavar="FILE", help="A list of the sample IDs to leave out.", rich_help_panel=SUBSET)
]


def class_weights(given: list[str] | None) -> Any:
    if given in (None, [], ["balanced"]):
        return given[0] if given else None
    try:
        return {label: float(weight) for label, weight in (item.rsplit("=", 1) for item in given)}
    except ValueError:
        raise InputError(f"--class-weight must be balanced or LABEL=WEIGHT, not {' '.join(given)!r}") from None


def _read_config(context: typer.Context, path: str | None) -> str | None:
    """Top-level keys apply to every command that has such a flag, and a table such as [fit] to that command."""
    if path is None:
        return None
    try:
        with open(path, "rb") as file:
            content = tomllib.loads(file.read().decode("utf-8-sig"))
    except (OSError, ValueError) as error:
        raise typer.BadParameter(f"cannot read {path} as TOML in UTF-8: {error}") from None
    commands = context.find_root().command.commands  # type: ignore[attr-defined]
    own, anywhere = _keys(context.command), {key for other in commands.values() for key in _keys(other)}
    shared = {key: value for key, value in content.items() if not (isinstance(value, dict) and key in commands)}
    section = content.get(str(context.info_name), {})
    defaults = {}
    for table, known in ((shared, anywhere), (section if isinstance(section, dict) else {}, own)):
        for key, value in table.items():
            if key.replace("_", "-") not in known or isinstance(value, dict):
                raise typer.BadParameter(
                    f"{path} sets {key!r}, which is not an option. See `slores {context.info_name} --help`."
                )
            if parameter := own.get(key.replace("_", "-")):
                many = parameter.multiple or parameter.nargs == -1
                if isinstance(value, list) and not many:
                    raise typer.BadParameter(f"{path} gives a list for {key!r}, which takes one value")
                items = [str(item) for item in (value if isinstance(value, list) else [value])]
                defaults[parameter.name] = items if many else items[0]
    context.default_map = defaults
    return path


def _keys(command: Any) -> dict[str, Any]:
    return {name.lstrip("-").replace("_", "-").lower(): one for one in command.params for name in (*one.opts, one.name)}


def _option(
    name: str, kind: Any, text: str, *flags: str, default: Any = None, heading: str = RUNNING, **more: Any
) -> inspect.Parameter:
    annotation = Annotated[kind, typer.Option(*(flags or [flag(name)]), help=text, rich_help_panel=heading, **more)]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


_READING = [
    _option(
        field.name, list[str] | None if field.default == () else field.type, field.metadata["help"], heading=READING
    )
    for field in dataclasses.fields(ReadOptions)
    if "help" in field.metadata
]
_COMPUTING = [
    _option(
        "memory",
        str | None,
        "The most that the whole process may hold, such as 2GB. Default: half of what is free.",
        metavar="SIZE",
    ),
    _option("threads", int | None, "Default: one per core, as far as the memory allows."),
    _option("scheduler", str | None, "The address of a Dask scheduler.", metavar="ADDRESS"),
    _option("scheduler_file", str | None, "A Dask scheduler file.", metavar="FILE"),
    _option("workers", int | None, "Start a local Dask cluster with this many processes.", min=1),
    _option("record", str | None, "Write the JSON record of this run here.", metavar="FILE"),
    _option(
        "config",
        str | None,
        "A TOML file of options; flags override it.",
        metavar="FILE",
        is_eager=True,
        callback=_read_config,
    ),
]
_OUTPUT = [
    _option("as_json", bool, "Print one JSON object on standard output.", "--json", default=False),
    _option("quiet", bool, "Show no progress.", default=False),
]


def command(function: Callable[..., None], *, reads: bool = False, computes: bool = False) -> Callable[..., None]:
    """Give a function, whose first parameter is the session, the shared flags and the handling of errors."""
    own = [one.replace(kind=one.KEYWORD_ONLY) for one in list(inspect.signature(function).parameters.values())[1:]]
    parameters = [*own, *_READING * reads, *_COMPUTING * computes, *_OUTPUT]

    def run(**given: Any) -> None:
        reading = {one.name: given[one.name] for one in _READING * reads if given[one.name] not in (None, [], ())}
        session = Session(function.__name__, given, reading)
        raise typer.Exit(session.run(lambda: function(session, **{one.name: given[one.name] for one in own})))

    run.__name__, run.__doc__ = function.__name__, function.__doc__
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {one.name: one.annotation for one in parameters}
    return run
