"""A command's help, with its flags under headings, and its refusal of a flag that is given two values."""

import copy
import re
from typing import Any

from typer.core import TyperCommand

MODEL = "The model"
CHOICE = "Choosing lambda"
SUBSET = "Leaving samples and features out"
READING = "Reading files"
RUNNING = "Running"
_ARGUMENTS = "Arguments"
_OPTIONS = "Options"
_ORDER = (_ARGUMENTS, _OPTIONS, MODEL, CHOICE, SUBSET, READING, RUNNING)
#: Typer shows a flag that may be repeated as taking a list, though it takes one value at a time.
_LIST = re.compile(r"<list\[(\w+)\]>")


class Sectioned(TyperCommand):
    """Typer heeds a flag's `rich_help_panel` only in its rich help, which is slow to load."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Click would keep the last value of a repeated flag, and drop the others without a word."""
        repeatable = copy.copy(self)
        repeatable.params = [copy.copy(parameter) for parameter in self.params]
        for parameter in repeatable.params:
            parameter.multiple = not _is_argument(parameter)
        values = repeatable.make_parser(ctx).parse_args(list(args))[0]
        for parameter in self.params:
            given = values.get(str(parameter.name))
            if not (parameter.multiple or _is_argument(parameter)) and isinstance(given, list) and len(set(given)) > 1:
                name = " or ".join([*parameter.opts, *parameter.secondary_opts])
                ctx.fail(f"{name} is given {len(given)} times, and takes one value. Keep one.")
        return super().parse_args(ctx, args)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *(str(one.metavar) for one in self.params if _is_argument(one))]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {heading: [] for heading in _ORDER}
        for parameter in self.get_params(ctx):
            usage, text = parameter.get_help_record(ctx) or ("", "")
            if _is_argument(parameter):
                sections[_ARGUMENTS].append((str(parameter.metavar), text))
            else:
                heading = getattr(parameter, "rich_help_panel", None) or _OPTIONS
                sections[heading].append((_LIST.sub(r"<\1>", usage), text))
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)


def _is_argument(parameter: Any) -> bool:
    return parameter.param_type_name == "argument"
