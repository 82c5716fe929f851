"""Options from a TOML file. Top-level keys apply to every command that has such a flag, and a table to one command."""

import tomllib
import warnings
from typing import Any

import typer

from slores_ooc.errors import SloresWarning

#: Losing one of these lists lets samples or features back into a model.
_LEAVING_OUT = ("remove", "exclude", "drop")


def read_config(context: typer.Context, path: str | None) -> str | None:
    """Make the file's values the defaults of the command's flags."""
    if path is None:
        return None
    try:
        with open(path, "rb") as file:
            content = tomllib.loads(file.read().decode("utf-8-sig"))
    except (OSError, ValueError) as error:
        raise typer.BadParameter(f"cannot read {path} as TOML in UTF-8: {error}") from None
    commands = context.find_root().command.commands  # type: ignore[attr-defined]
    anywhere = {key for command in commands.values() for key in _keys(command)}
    top = {key: value for key, value in content.items() if not (isinstance(value, dict) and key in commands)}
    section = content.get(str(context.info_name), {})
    shared = _defaults(context, top, anywhere, path)
    own = _defaults(context, section if isinstance(section, dict) else {}, set(_keys(context.command)), path)
    context.default_map = shared | own
    context.meta["configured"] = {name: [*shared.get(name, ()), *own.get(name, ())] for name in _LEAVING_OUT}
    context.meta["shared"] = shared.keys() - own.keys()
    return path


def _spelled(name: str) -> str:
    return name.lstrip("-").replace("_", "-").lower()


def _keys(command: Any) -> dict[str, Any]:
    """A command's parameters, by every key that may name one."""
    return {_spelled(name): one for one in command.params for name in (*one.opts, *one.secondary_opts, one.name)}


def _defaults(context: typer.Context, table: dict[str, Any], known: set[str], path: str) -> dict[str, Any]:
    """The values of a table that are for this command, by the names of its parameters."""
    own = _keys(context.command)
    defaults: dict[str, Any] = {}
    for key, value in table.items():
        if key.replace("_", "-") not in known or isinstance(value, dict):
            raise typer.BadParameter(
                f"{path} sets {key!r}, which is not an option. See `slores {context.info_name} --help`."
            )
        if not (parameter := own.get(_spelled(key))):
            continue
        if _spelled(key) in map(_spelled, parameter.secondary_opts):  # such as no-intercept
            if not isinstance(value, bool):
                raise typer.BadParameter(f"{path} must set {key!r} to true or false")
            value = not value
        takes_many = parameter.multiple or parameter.nargs == -1
        if isinstance(value, list) and not takes_many:
            raise typer.BadParameter(f"{path} gives a list for {key!r}, which takes one value")
        items = [str(item) for item in (value if isinstance(value, list) else [value])]
        default = items if takes_many else items[0]
        if defaults.setdefault(parameter.name, default) != default:
            raise typer.BadParameter(f"{path} sets {key!r} twice, in two spellings. Keep one.")
    return defaults


def shared_options(context: typer.Context) -> list[str]:
    """Those that only the top of the file sets."""
    return [name for name in context.meta.get("shared", ()) if not _is_on_command_line(context, name)]


def report_overridden_lists(context: typer.Context) -> None:
    for name in _LEAVING_OUT:
        configured = context.meta.get("configured", {}).get(name, [])
        if lost := [item for item in configured if item not in context.params[name]]:
            message = (
                f"another --{name} takes the place of the configured {', '.join(lost)}. To use both, give both there."
            )
            warnings.warn(message, SloresWarning, stacklevel=2)


def _is_on_command_line(context: typer.Context, name: str) -> bool:
    return getattr(context.get_parameter_source(name), "name", None) == "COMMANDLINE"
