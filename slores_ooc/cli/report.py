"""The report command."""

import os
from typing import Annotated

import typer

import slores_ooc as so
from slores_ooc.cli.options import ModelArgument
from slores_ooc.cli.session import Session
from slores_ooc.files import is_url, redact


def report(
    session: Session,
    model: ModelArgument,
    out: Annotated[str | None, typer.Option(metavar="FILE", help="The page to write. Default: MODEL.html.")] = None,
    title: Annotated[str | None, typer.Option(help="The page's heading. Default: the model's file name.")] = None,
) -> None:
    """Write one self-contained HTML page about a model."""
    name = os.path.basename(redact(model).removesuffix("?***").rstrip("/"))
    out = out or f"{name if is_url(model) else model.rstrip('/')}.html"
    so.write_report(so.load_model(model), out, title=title or name)
    session.report({"out": redact(out)}, f"wrote {redact(out)}")
