"""The plots of a fitted path, each on Matplotlib axes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from slores_ooc.errors import InputError, require
from slores_ooc.memory import format_size
from slores_ooc.model.path import FittedPath
from slores_ooc.report import score_plots
from slores_ooc.report.effects import leading_terms
from slores_ooc.report.genome import genome
from slores_ooc.report.style import (
    BLUE,
    EFFECT,
    GREEN,
    GREY,
    INK,
    LITERAL,
    ORANGE,
    PALETTE,
    RED,
    plain_log_ticks,
    say,
    tidy,
)

#: More lines than this only make the file larger.
MOST_LINES = 150
NAMED_LINES = 12
_BARS = 15
_LEGEND: dict[str, Any] = {"frameon": False, "fontsize": 9, "loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 3}


def plot(path: FittedPath, kind: str = "coefficients", ax: Any = None, *, scores: dict[str, Any] | None = None) -> Any:
    """Draw one plot of the report on `ax`, or on a new pyplot figure, and return the axes.

    `kind` is "coefficients", "features", "genome", "cv", "columns", "gaps", "time" or "bytes"; or "roc", "calibration"
    or "confusion", which show `scores` from `evaluate`, by default those of the split.
    """
    check_path(path)
    if not isinstance(kind, str) or kind not in (*KINDS, *score_plots.KINDS):
        raise InputError(f"there is no plot called {kind!r}. Choose from {', '.join([*KINDS, *score_plots.KINDS])}.")
    if kind == "cv" and path.held_out is None:
        raise InputError("this path has no cross-validation curve. Fit it with cv=5, or --cv 5.")
    scores = scores or path.test_scores or path.validation_scores
    if kind in score_plots.KINDS and scores is None:
        raise InputError(
            f"the {kind} plot needs held-out samples. Fit with a split, or pass scores=path.evaluate(...)."
        )
    if ax is None:
        ax = require("matplotlib.pyplot", "plot", "plotting").subplots(layout="constrained")[1]
    if scores and kind in score_plots.KINDS:
        score_plots.KINDS[kind](scores, ax)
    elif len(path.lambdas) or kind in ("time", "bytes"):
        KINDS[kind](path, ax)
    else:
        say(ax, "The path has no model.")
    return ax


def check_path(path: object) -> None:
    if not isinstance(path, FittedPath):
        raise InputError(
            f"expected a fitted path, not {type(path).__name__}. "
            "Give the result of fit_path or load_model, or an estimator's path_."
        )


def _along_path(path: FittedPath, ax: Any, label: str) -> None:
    """λ falls to the right, so that the model grows in reading order."""
    high = path.lambdas[0]
    low = path.lambdas[-1]
    margin = (high / low) ** 0.015 if high > low else 1.5
    ax.set(xscale="log", xlim=(high * margin, low / margin), xlabel="λ", ylabel=label)
    plain_log_ticks(ax.xaxis)
    if path.held_out:
        ax.axvline(path.lambdas[path.chosen_index], color=INK, linewidth=0.8, linestyle=":", zorder=1)
    tidy(ax)


def _marker(path: FittedPath) -> dict[str, Any]:
    return {"marker": "o", "markersize": 4} if len(path.lambdas) < 12 else {}


def _coefficients(path: FittedPath, ax: Any) -> None:
    terms = leading_terms(path, MOST_LINES, anywhere=True)
    if not terms:
        return say(ax, "Every coefficient is zero along this path.")
    for term in terms[NAMED_LINES:]:
        ax.plot(path.lambdas, term.effects(path), color=GREY, linewidth=0.6, alpha=0.45, **_marker(path))
    named = sorted(((term.effects(path), term) for term in terms[:NAMED_LINES]), key=lambda pair: pair[0][-1])
    colours = [PALETTE[rank % len(PALETTE)] for rank in range(len(named))]
    for (values, _), colour in zip(named, colours, strict=True):
        ax.plot(path.lambdas, values, color=colour, linewidth=1.6, **_marker(path))
    _along_path(path, ax, EFFECT)
    low, high = ax.get_ylim()
    heights = _spread(np.array([(values[-1] - low) / (high - low) for values, _ in named]), 0.058)
    for (values, term), colour, height in zip(named, colours, heights, strict=True):
        ax.annotate(
            term.caption,
            (path.lambdas[-1], values[-1]),
            (1.035, height),
            textcoords="axes fraction",
            color=colour,
            fontsize=9,
            va="center",
            arrowprops={"arrowstyle": "-", "color": colour, "linewidth": 0.5, "relpos": (0, 0.5)},
            **LITERAL,
        )


def _spread(heights: np.ndarray, gap: float) -> np.ndarray:
    """Move ascending heights in [0, 1] until they are `gap` apart: the mean of pushing them up and pushing down."""
    steps = gap * np.arange(len(heights))
    slack = heights - steps
    middle = (np.maximum.accumulate(slack) + np.minimum.accumulate(slack[::-1])[::-1]) / 2
    return np.clip(middle, 0, 1 - steps[-1]) + steps


def _features(path: FittedPath, ax: Any) -> None:
    terms = leading_terms(path, _BARS)
    if not terms:
        return say(ax, "Every coefficient of this model is zero.")
    effects = [term.effect for term in terms]
    ax.barh(range(len(terms)), effects, 0.7, color=[BLUE if effect > 0 else ORANGE for effect in effects])
    ax.set_yticks(range(len(terms)), [term.caption for term in terms], **LITERAL)
    ax.set(ylim=(max(len(terms), 5) - 0.4, -0.6), xlabel=EFFECT)
    ax.axvline(0, color=INK, linewidth=0.8)
    tidy(ax, "x")


def _cv(path: FittedPath, ax: Any) -> None:
    assert path.held_out is not None
    cv = path.held_out
    mean = path.held_out.mean()
    marks = [(cv.best_index, "best", "o", RED)]
    if path.validation:
        ax.plot(path.lambdas, mean, color=BLUE, label="val rows", **_marker(path))
    else:
        ax.errorbar(
            path.lambdas, mean, cv.standard_error(), color=BLUE, ecolor="#a9c6e4", label="mean ± SE", **_marker(path)
        )
        marks.append((cv.one_se_index, "within 1 SE", "D", GREEN))
    for at, label, shape, colour in marks:
        ax.plot(path.lambdas[at], mean[at], shape, color=colour, markersize=7 if shape == "o" else 5, label=label)
    _along_path(path, ax, f"held-out {cv.metric.replace('auc', 'AUC')}")
    ax.legend(**_LEGEND)


def _columns(path: FittedPath, ax: Any) -> None:
    from matplotlib.ticker import StrMethodFormatter

    ax.axhline(path.n_features, color=GREY, linestyle="--", linewidth=1, label="all")
    ax.plot(path.lambdas, path.kept, color=BLUE, label="kept by screening", **_marker(path))
    ax.plot(path.lambdas, path.n_nonzero, color=ORANGE, label="non-zero", **_marker(path))
    ax.set_yscale("symlog", linthresh=1, linscale=0.4)
    ax.set_ylim(-0.1, 2 * path.n_features)
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    _along_path(path, ax, "columns")
    ax.legend(**_LEGEND)


def _gaps(path: FittedPath, ax: Any) -> None:
    worst = np.maximum(path.gap, path.cv.gap.max(axis=1)) if path.cv else path.gap
    gaps = np.maximum(worst, 1e-16)  # zero has no place on a logarithmic axis
    for which, label, shape, colour in (
        (path.converged, "certified", "o", GREEN),
        (~path.converged, "NOT certified", "X", RED),
    ):
        if which.any():
            ax.plot(path.lambdas[which], gaps[which], shape, color=colour, markersize=4.5, label=label)
    if tol := path.record.get("tol"):
        ax.axhline(tol, color=INK, linestyle="--", linewidth=1, label="tolerance")
    shown = [*gaps[np.isfinite(gaps)], max(tol or 0, 1e-16)]
    ax.set(yscale="log", ylim=(min(shown) / 10, max(shown) * 10))
    ax.yaxis.set_major_formatter("{x:.0e}")
    ax.tick_params(axis="y", which="minor", labelleft=False)
    _along_path(path, ax, "duality gap / null loss")
    ax.legend(**_LEGEND)


def _shares(ax: Any, amounts: dict[str, float], shown: Callable[[float], str], colour: str) -> None:
    amounts = {kind: amount for kind, amount in sorted(amounts.items(), key=lambda pair: -pair[1]) if amount > 0}
    if not amounts:
        return say(ax, "Nothing was recorded.")
    bars = ax.barh(range(len(amounts)), list(amounts.values()), 0.65, color=colour)
    ax.bar_label(bars, [shown(amount) for amount in amounts.values()], padding=4, fontsize=9)
    ax.set_yticks(range(len(amounts)), list(amounts), **LITERAL)
    ax.set(xticks=[], xlim=(0, 1.2 * max(amounts.values())), ylim=(max(len(amounts), 3) - 0.5, -0.5))
    tidy(ax, "x")
    ax.spines["bottom"].set_visible(False)


def _time(path: FittedPath, ax: Any) -> None:
    _shares(ax, path.record.get("seconds", {}), format_seconds, BLUE)


def _bytes(path: FittedPath, ax: Any) -> None:
    _shares(ax, path.record.get("bytes", {}), format_size, GREEN)


def format_seconds(seconds: float) -> str:
    return (
        f"{seconds:,.0f} s" if seconds >= 100 else f"{seconds:.3g} s" if seconds >= 0.1 else f"{seconds * 1e3:.3g} ms"
    )


KINDS: dict[str, Callable[[FittedPath, Any], None]] = {
    "coefficients": _coefficients,
    "features": _features,
    "genome": genome,
    "cv": _cv,
    "columns": _columns,
    "gaps": _gaps,
    "time": _time,
    "bytes": _bytes,
}
