"""The report: one HTML page that needs no other file, no network and no script."""

import html
import io
import re
import warnings
from collections.abc import Iterable, Sequence
from importlib.resources import files
from typing import Any

import numpy as np

from slores_ooc.errors import require
from slores_ooc.files import Location, locate
from slores_ooc.memory import format_size
from slores_ooc.model.path import FittedPath
from slores_ooc.model.summary import how_classes_meet, what_was_fitted, what_was_scored
from slores_ooc.report.effects import leading_groups, leading_terms
from slores_ooc.report.genome import MOST_POINTS, placed
from slores_ooc.report.plots import MOST_LINES, NAMED_LINES, check_path, format_seconds, plot
from slores_ooc.report.style import new_figure, visible
from slores_ooc.version import __version__

_SCORES = {
    "auc": "AUC",
    "deviance": "Deviance",
    "accuracy": "Accuracy",
    "average_precision": "Average precision",
    "brier": "Brier score",
}


def write_report(
    path: FittedPath,
    location: Location,
    *,
    title: str = "Sparse logistic regression",
    note: str = "",
    scores: dict[str, Any] | None = None,
    storage_options: dict[str, Any] | None = None,
) -> None:
    """Write a self-contained HTML page about `path`, atomically, to a path or an fsspec URL.

    `scores` from `evaluate` take the place of those of the path's own split.
    """
    check_path(path)
    require("matplotlib", "plot", "the report")
    page = _page(path, title, note, scores).encode()
    folder, key = locate(location, storage_options)
    with folder.replacing(key) as file:
        file.write(page)


def _text(value: object) -> str:
    """All text enters the page through here, or through Matplotlib's SVG writer."""
    return html.escape(visible(value, 1000))


def _page(path: FittedPath, title: str, note: str, scores: dict[str, Any] | None) -> str:
    fitted = len(path.lambdas) > 0
    summary = what_was_fitted(path.classes.tolist(), path.record)
    part = "" if scores else "test" if path.test_scores else "val"
    scores = scores or path.test_scores or path.validation_scores
    sections = [
        *(_score_sections(path, scores, part) if scores else ()),
        *(_model_sections(path) if fitted else ()),
        *_cost_sections(path),
        _path_table(path) if fitted else "",
    ]
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{_text(title)}</title>
<style>{(files("slores_ooc.report") / "page.css").read_text("utf-8")}</style>
</head>
<body><main>
<h1>{_text(title)}</h1>
<p>{_text(_subject(path))}</p>
<p>{"<br>".join(f"{title.capitalize()}: {_text(text)}." for title, text in summary.items())}</p>
{_scored_data(scores)}{_findings(path, scores)}
{_status(path)}
{_headlines(path, scores, part) if fitted else ""}
<div class="grid">{"".join(sections)}</div>
<footer><p>{_text(note)} Made with slores-ooc {_text(__version__)}.</p></footer>
</main></body>
</html>
"""


def _subject(path: FittedPath) -> str:
    record = path.record
    classes = [visible(label, 60) for label in path.classes.tolist()]
    parts = [
        record.get("data"),
        f"{record['n_samples']:,} samples" if "n_samples" in record else None,
        f"{path.n_features:,} features",
        f"{classes[1]} against {classes[0]}"
        if len(classes) == 2
        else f"{len(classes)} classes, {how_classes_meet(record)}",
        "group lasso" if record.get("feature_groups") else None,
        "standardised" if record.get("standardize") else None,
        f"elastic net with L1 share {record['l1_ratio']:g}" if record.get("l1_ratio", 1) < 1 else None,
        f"{len(path.covariate_names)} unpenalised covariate(s)" if path.covariate_names else None,
    ]
    return " · ".join(filter(None, parts))


def _scored_data(scores: dict[str, Any] | None) -> str:
    """Nothing for the scores of the path's own split."""
    return f"<p>Scored on {_text(what_was_scored(scores))}.</p>" if scores and "data" in scores else ""


def _findings(path: FittedPath, scores: dict[str, Any] | None) -> str:
    found = [*(scores or {}).get("findings", ()), *path.record.get("findings", ())]
    return "".join(f'<p class="status bad">Warning: {_text(finding["message"])}</p>' for finding in found)


def _status(path: FittedPath) -> str:
    count = len(path.lambdas)
    failed = int(np.count_nonzero(~path.converged))
    notes = []
    if path.stopped:
        notes.append(("bad", f"The path stopped after {count} values of λ: {path.stopped}"))
    if failed:
        also = "" if path.converged[path.chosen_index] else " The model shown below is one of them."
        notes.append(("bad", f"{failed} of {count} values of λ are NOT certified: their gap is too large.{also}"))
    elif count:
        gap = f"the duality gap over all columns is at most {path.gap.max():.2g} of the null loss"
        notes.append(("good", f"Certified at every λ fitted ({count}): {gap}."))
    return "".join(f'<p class="status {kind}">{_text(text)}</p>' for kind, text in notes)


def _headlines(path: FittedPath, scores: dict[str, Any] | None, part: str) -> str:
    at = path.chosen_index
    cv = path.cv
    share = f", {path.lambdas[at] / path.lambda_max:.3g} of λ max" if path.lambda_max else ""
    cards = [
        ("Chosen λ" if path.held_out else "Last λ", f"{path.lambdas[at]:.3g}", f"index {at}{share}"),
        ("Non-zero features", f"{path.n_nonzero[at]:,}", f"{path.kept[at]:,} kept by screening"),
    ]
    if scores:
        interval = "95%: {:.3f} to {:.3f}".format
        cards.append((f"{part.title()} AUC".strip(), f"{scores['auc']:.3f}", interval(*scores["auc_interval"])))
        if "auc_gain" in scores:
            cards.append(("Gain over covariates", f"{scores['auc_gain']:+.3f}", interval(*scores["auc_gain_interval"])))
        else:
            cards.append(("Accuracy", f"{scores['accuracy']:.3f}", f"of {scores['n']:,} samples"))
    for metric, name in (("auc", "AUC"), ("accuracy", "accuracy")):
        if cv and not scores and np.isfinite(mean := cv.mean(metric)[at]):
            cards.append((f"CV {name}", f"{mean:.3f}", f"SE {cv.standard_error(metric)[at]:.3f}"))
    cards.append(("Scans", f"{path.scans}", f"{format_size(path.bytes_read)} read"))
    if seconds := path.record.get("seconds"):
        cards.append(("Time", format_seconds(sum(seconds.values())), "for the whole fit"))
    items = (f"<div><dt>{_text(a)}</dt><dd>{_text(b)}<small>{_text(c)}</small></dd></div>" for a, b, c in cards)
    return f"<dl>{''.join(items)}</dl>"


def _score_sections(path: FittedPath, scores: dict[str, Any], part: str) -> Iterable[str]:
    many = len(path.classes) > 2
    about = " ".join(filter(None, [f"{scores['n']:,}", part, f"samples, at λ {scores['lambda']:.3g}."]))
    about += " They also chose λ, so this is a little optimistic." * (part == "val")
    about += " Each class against the rest, with its AUC; the ten hardest at most." * many
    yield _section("ROC curve", about, _svg(path, "roc", 5.2, 3.9, scores))
    line = scores["calibration"]
    about = "Samples in up to ten groups of equal size. A calibrated model follows the diagonal."
    about += f" The slope is {line['slope']:.2f}." if np.isfinite(line.get("slope", np.nan)) else ""
    yield _section("Calibration", about, _svg(path, "calibration", 5.2, 3.9, scores))
    about = "Samples by their true and their likeliest label, shaded by the share of their row."
    yield _section("Confusion", about, _svg(path, "confusion", 5.2, 4.6 if many else 3, scores))
    models = {"Model": scores} | ({"Covariates alone": scores["covariates_only"]} if "auc_gain" in scores else {})
    overall = ([name, *(f"{own[key]:.4f}" for own in models.values())] for key, name in _SCORES.items())
    figures = ("precision", "recall", "auc")
    rows = (
        [visible(row["class"], 60), f"{row['n']:,}", *(f"{row[key]:.3f}".replace("nan", "none") for key in figures)]
        for row in scores["per_class"]
    )
    tables = (
        _table(["Score", *models], overall) + "<br>" + _table(["Class", "Samples", "Precision", "Recall", "AUC"], rows)
    )
    yield _section("Scores", "Deviance is twice the mean log loss.", tables)


def _model_sections(path: FittedPath) -> Iterable[str]:
    cv = path.held_out
    terms = leading_terms(path, 15)
    many = len(path.classes) > 2
    which = "chosen" if cv else "last"
    yield _section(
        "Coefficient paths",
        f"The penalty weakens to the right. Up to {MOST_LINES} coefficients are drawn, and the {NAMED_LINES} largest "
        f"at the {which} λ are named.{' The dotted line marks that λ.' if cv else ''}",
        _svg(path, "coefficients", 10.5, 4.2),
        wide=True,
    )
    if terms:
        favoured = "the class named" if many else f"“{visible(path.classes.tolist()[1], 60)}”"
        changed = "the class's predictor" if path.multinomial else "log odds"
        about = f"The change in {changed} for one standard deviation, at the {which} λ. Blue favours {favoured}."
        yield _section("Top features", about, _svg(path, "features", 5.2, 3.9))
        has_alleles = path.features.alleles is not None
        head = ["Feature", *["Allele"] * has_alleles, *["Class"] * many, "Coefficient", "Per deviation"]
        rows = (
            [
                visible(term.name),
                *[visible(term.allele or "", 20)] * has_alleles,
                *[term.label] * many,
                f"{term.coefficient:+.4g}",
                f"{term.effect:+.4g}",
            ]
            for term in terms
        )
        table = _table(head, rows)
        yield _section("Their coefficients", "On the scale of the input. “slores export” writes them all.", table)
    if groups := leading_groups(path, 15):
        rows = ([visible(name), f"{count:,}", f"{effect:.4g}"] for name, count, effect in groups)
        about = f"By the norm of their features' effects per deviation, at the {which} λ."
        yield _section("Top groups", about, _table(["Group", "Features", "Norm"], rows))
    if len(placed(path)):
        about = (
            f"The {MOST_POINTS:,} largest effects at most, at the {which} λ, for the allele that each variant counts."
        )
        yield _section("Along the genome", about, _svg(path, "genome", 10.5, 3.2), wide=True)
    if cv:
        choice = "the best λ" if cv.choice == "best" else "the largest λ within one standard error of the best"
        about = f"{'The val rows' if path.validation else f'{cv.gap.shape[1]} folds'}. The model uses {choice}."
        if len(path.lambdas) > 1 and cv.best_index == len(path.lambdas) - 1:
            about += " The best is the last one tried, so a longer path may do better."
        yield _section(
            "Validation" if path.validation else "Cross-validation", about, _svg(path, "cv", 10.5, 3), wide=True
        )
    about = "Screening proves the other columns zero; the gap vouches for the rest."
    yield _section("Columns kept and active", about, _svg(path, "columns", 5.2, 3.2))
    about = f"A bound on each model's distance from the optimum{', the worst over the folds too' if path.cv else ''}."
    yield _section("Duality gaps", about, _svg(path, "gaps", 5.2, 3.2))


def _cost_sections(path: FittedPath) -> Iterable[str]:
    yield _section("Where the time went", "Wall-clock time, with any compilation.", _svg(path, "time", 5.2, 1.3))
    size = path.record.get("data_bytes")
    about = f"{path.bytes_read / size:.2f} times the data's {format_size(size)}." if size else ""
    yield _section("Where the bytes went", about, _svg(path, "bytes", 5.2, 1.3))


def _path_table(path: FittedPath) -> str:
    columns = {
        "Index": list(map(str, range(len(path.lambdas)))),
        "λ": [f"{lam:.5g}" for lam in path.lambdas],
        "Kept": [f"{count:,}" for count in path.kept],
        "Non-zero": [f"{count:,}" for count in path.n_nonzero],
        **({f"Held-out {cv.metric}": [f"{mean:.4f}" for mean in cv.mean()]} if (cv := path.held_out) else {}),
        "Gap": [f"{gap:.2g}" for gap in path.gap],
        "Certified": ["yes" if done else "NO" for done in path.converged],
    }
    table = _table(list(columns), zip(*columns.values(), strict=True))
    return f'<section class="wide"><details><summary>Every λ</summary>{table}</details></section>'


def _section(heading: str, about: str, body: str, *, wide: bool = False) -> str:
    opening = '<section class="wide">' if wide else "<section>"
    return f"{opening}<h2>{_text(heading)}</h2><p>{_text(about)}</p>{body}</section>\n"


def _table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>\n"

    return f"<table>{line('th', head)}{''.join(line('td', row) for row in rows)}</table>"


def _svg(path: FittedPath, kind: str, width: float, height: float, scores: dict[str, Any] | None = None) -> str:
    from matplotlib import style

    drawing = io.StringIO()
    with style.context(["default", {"svg.fonttype": "none", "svg.hashsalt": kind}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")  # the browser has the fonts
        figure = new_figure(width, height)
        plot(path, kind, figure.subplots(), scores=scores)
        figure.savefig(drawing, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    # Group IDs repeat from one drawing to the next, and nothing refers to them.
    body = re.sub(r'<g id="[^"]*"', "<g", drawing.getvalue().partition("<svg")[2])
    return f'<svg role="img" aria-label="{kind} plot"{body}'
