"""The flags that commands share."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from slores_ooc.cli.config import read_config, report_overridden_lists, shared_options
from slores_ooc.cli.help import MODEL, READING, RUNNING, SUBSET
from slores_ooc.cli.session import Session
from slores_ooc.errors import InputError
from slores_ooc.option import declarations, flag
from slores_ooc.read_options import ReadOptions
from slores_ooc.unused import shared_by_commands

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
    list[str] | None,
    typer.Option(
        metavar="FILE",
        help="A table of unpenalised covariates; FILE:A,B picks columns, and A,B alone are the data's own. "
        "May be repeated.",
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
    list[str] | None,
    typer.Option(metavar="FILE", help="A list of the sample IDs to use. May be repeated.", rich_help_panel=SUBSET),
]
Remove = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FILE", help="A list of the sample IDs to leave out. May be repeated.", rich_help_panel=SUBSET
    ),
]
#: Files that add up if the flag is repeated. A single one is passed on, and recorded, as it is.
_ADDING_UP = {"keep", "remove", "extract", "exclude", "covariates"}


def class_weights(given: list[str] | None) -> Any:
    if given in (None, [], ["balanced"]):
        return given[0] if given else None
    try:
        pairs = {(label, float(weight)) for label, weight in (item.rsplit("=", 1) for item in given)}
    except ValueError:
        raise InputError(f"--class-weight must be balanced or LABEL=WEIGHT, not {' '.join(given)!r}") from None
    if len(dict(pairs)) < len(pairs):
        raise InputError(f"--class-weight gives one label two weights: {' '.join(given)}. Keep one.")
    return dict(sorted(pairs))


def _option(
    name: str, kind: Any, text: str, *flags: str, default: Any = None, heading: str = RUNNING, **more: Any
) -> inspect.Parameter:
    annotation = Annotated[kind, typer.Option(*(flags or [flag(name)]), help=text, rich_help_panel=heading, **more)]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


_READING = [
    _option(
        one.name,
        list[str] | None if one.option.repeats else one.type,
        one.option.help + " May be repeated." * bool(one.option.repeats),
        heading=READING,
    )
    for one in declarations(ReadOptions)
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
        callback=read_config,
    ),
]
_OUTPUT = [
    _option("as_json", bool, "Print one JSON object on standard output.", "--json", default=False),
    _option("quiet", bool, "Show no progress.", default=False),
]


def _added_up(name: str, value: Any) -> Any:
    if name not in _ADDING_UP or not isinstance(value, list | tuple):
        return value
    from slores_ooc.intake.side_inputs import Several

    return Several(tuple(value))


def command(function: Callable[..., None], *, reads: bool = False, computes: bool = False) -> Callable[..., None]:
    """Give a function, whose first parameter is the session, the shared flags and the handling of errors."""
    own = [one.replace(kind=one.KEYWORD_ONLY) for one in list(inspect.signature(function).parameters.values())[1:]]
    parameters = [*own, *_READING * reads, *_COMPUTING * computes, *_OUTPUT]

    def run(context: typer.Context, **given: Any) -> None:
        reading = {one.name: given[one.name] for one in _READING * reads if given[one.name] not in (None, [], ())}
        for name in _ADDING_UP & given.keys():
            given[name] = given[name][0] if given[name] and len(given[name]) == 1 else given[name] or None
        session = Session(function.__name__, given, reading)

        def work() -> None:
            report_overridden_lists(context)
            with shared_by_commands(shared_options(context)):
                function(session, **{one.name: _added_up(one.name, given[one.name]) for one in own})

        raise typer.Exit(session.run(work))

    parameters.insert(0, inspect.Parameter("context", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context))
    run.__name__ = function.__name__
    run.__doc__ = function.__doc__
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {one.name: one.annotation for one in parameters}
    return run
