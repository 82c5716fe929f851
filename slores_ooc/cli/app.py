"""The list of commands."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from slores_ooc.cli import compare, demo, evaluate, fit, models, report, screen, stores
from slores_ooc.cli.help import Sectioned
from slores_ooc.cli.options import command
from slores_ooc.cli.session import to_json
from slores_ooc.files import redact
from slores_ooc.version import __version__

_OBJECTS_PER_COLLECTION = 200_000


class _Commands(TyperGroup):
    """Under --json a usage error prints an object, as any other error does."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta["as_json"] = "--json" in args
        with _reported(ctx):
            return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        with _reported(ctx):
            return super().invoke(ctx)


@contextmanager
def _reported(context: Any) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # Typer may bring a click of its own, with other classes
        if context.meta["as_json"] and hasattr(error, "format_message"):
            print(to_json({"error": redact(error.format_message())}), flush=True)
        raise


app = typer.Typer(
    cls=_Commands,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"slores {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Certified L1-regularised logistic regression for data that does not fit in memory.

    Exit codes: 0 done and certified, 2 bad usage or input, 3 some lambda not certified, 1 anything else.
    """


_add = app.command(cls=Sectioned)
_add(command(demo.demo))
_add(command(stores.ingest, reads=True, computes=True))
_add(command(screen.screen, reads=True, computes=True))
_add(command(fit.fit, reads=True, computes=True))
_add(command(models.predict, reads=True, computes=True))
_add(command(evaluate.evaluate, reads=True, computes=True))
_add(command(models.export))
_add(command(report.report))
_add(command(stores.info))
_add(command(stores.verify))
_add(command(stores.compact, computes=True))
_add(command(compare.compare, reads=True))


def main() -> None:
    # The collector would walk the libraries' objects hundreds of times as they load, and once more at exit.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
    app(prog_name="slores")
