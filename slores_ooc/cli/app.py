"""The list of commands."""

import atexit
import gc
from typing import Annotated

import typer

from slores_ooc.cli import compare, demo, evaluate, fit, models, report, screen, stores
from slores_ooc.cli.options import command
from slores_ooc.version import __version__

_OBJECTS_PER_COLLECTION = 200_000

app = typer.Typer(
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


app.command()(command(demo.demo))
app.command()(command(stores.ingest, reads=True, computes=True))
app.command()(command(screen.screen, reads=True, computes=True))
app.command()(command(fit.fit, reads=True, computes=True))
app.command()(command(models.predict, reads=True, computes=True))
app.command()(command(evaluate.evaluate, reads=True, computes=True))
app.command()(command(models.export))
app.command()(command(report.report))
app.command()(command(stores.info))
app.command()(command(stores.verify))
app.command()(command(stores.compact, computes=True))
app.command()(command(compare.compare, reads=True))


def main() -> None:
    # The collector would walk the libraries' objects hundreds of times as they load, and once more at exit.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)
    app(prog_name="slores")
