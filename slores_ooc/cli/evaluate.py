"""The evaluate command, and scores in words."""

import os
from typing import Annotated, Any

import typer

import slores_ooc as so
from slores_ooc.cli.models import INDEX_HELP, as_index
from slores_ooc.cli.options import Covariates, DataArgument, Keep, ModelArgument, Offset, Remove, Weights
from slores_ooc.cli.session import Session
from slores_ooc.errors import require
from slores_ooc.files import redact

#: The JSON has them all.
_MOST_CLASSES = 40


def evaluate(
    session: Session,
    model: ModelArgument,
    data: DataArgument,
    index: Annotated[str | None, typer.Option(help=INDEX_HELP)] = None,
    covariates: Covariates = None,
    offset: Offset = None,
    weights: Weights = None,
    split: Annotated[str | None, typer.Option(metavar="FILE", help="Score only the test rows of this split.")] = None,
    keep: Keep = None,
    remove: Remove = None,
    report: Annotated[
        str | None, typer.Option(metavar="FILE", help="Also write the model's HTML page, with these scores.")
    ] = None,
) -> None:
    """Score a model on labelled data: AUC, deviance, accuracy, calibration."""
    from slores_ooc.model.summary import what_was_scored

    if report:
        require("matplotlib", "plot", "the report")
    path = so.load_model(model)
    samples = {"sample_weight": weights, "split": split, "keep": keep, "remove": remove}
    beside = {"covariates": covariates, "offset": offset, **samples}
    scores = path.evaluate(data, None, as_index(index), **beside, **session.resources, **session.reading)
    lines = [
        f"model        lambda {scores['lambda']:.4g} (index {scores['index']})",
        f"data         {what_was_scored(scores)}",
        *score_lines(scores, "scored"),
        *_class_lines(scores["per_class"]),
    ]
    if report:
        title = f"{os.path.basename(redact(model))} on {os.path.basename(redact(data[0]).rstrip('/'))}"
        so.write_report(path, report, title=title, scores=scores)
        lines.append(f"wrote {redact(report)}")
    session.report(scores, *lines)


def score_lines(scores: dict[str, Any], title: str) -> list[str]:
    from slores_ooc.model.summary import with_interval

    calibration = scores["calibration"]
    line = (
        f", slope {calibration['slope']:.3f}, intercept {calibration['intercept']:+.3f}"
        if "slope" in calibration
        else ""
    )
    lines = [
        f"{title:12} {scores['n']:,} samples: AUC {with_interval(scores, 'auc')}",
        f"{'':12} deviance {scores['deviance']:.4f}, accuracy {scores['accuracy']:.4f}, "
        f"average precision {scores['average_precision']:.4f}, Brier score {scores['brier']:.4f}",
        f"{'':12} calibration error {calibration['error']:.4f}{line}",
    ]
    if plain := scores.get("covariates_only"):
        lines += [
            f"{'':12} covariates alone: AUC {with_interval(plain, 'auc')}, deviance {plain['deviance']:.4f}",
            f"{'':12} gain in AUC {with_interval(scores, 'auc_gain', '+')}",
        ]
    return lines


def _class_lines(rows: list[dict[str, Any]]) -> list[str]:
    keys = ("precision", "recall", "f1", "auc")
    return [
        f"{'samples':>12} {' '.join(f'{key:>9}' for key in keys)}  class",
        *(
            f"{row['n']:12,} {' '.join(f'{row[key]:9.4f}' for key in keys)}  {row['class']}"
            for row in rows[:_MOST_CLASSES]
        ),
        *[f"{'':12} and {len(rows) - _MOST_CLASSES:,} more classes; see --json"] * (len(rows) > _MOST_CLASSES),
    ]
