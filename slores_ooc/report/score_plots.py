"""The plots of a model's scores on held-out samples, as `evaluate` gives them."""

from typing import Any

import numpy as np

from slores_ooc.report.style import BLUE, GREY, INK, LITERAL, ORANGE, PALETTE, say, tidy, visible

#: More classes than this get no names and no counts, which could not be read.
_MOST_NAMED = 20


def _square(ax: Any, across: str, up: str, top: float = 1.0) -> None:
    ax.plot([0, 1], [0, 1], color=GREY, linestyle="--", linewidth=1, zorder=1)
    ax.set(xlim=(-0.02 * top, 1.02 * top), ylim=(-0.02 * top, 1.02 * top), xlabel=across, ylabel=up)
    tidy(ax, "both")


def _legend(ax: Any, lines: list[Any], labels: list[str]) -> None:
    legend = ax.legend(lines, [""] * len(lines), frameon=False, fontsize=8 if len(lines) > 2 else 9, loc="lower right")
    for text, label in zip(legend.get_texts(), labels, strict=True):  # a label with a leading _ would be dropped
        text.set(text=label, **LITERAL)


def roc(scores: dict[str, Any], ax: Any) -> None:
    if not scores["roc"]:
        return say(ax, "The samples are all of one class.")
    if len(scores["per_class"]) == 2:
        models = [("model", scores, BLUE), ("covariates alone", scores.get("covariates_only"), ORANGE)]
        curves = [(own["roc"][0], f"{name}, AUC {own['auc']:.3f}", colour) for name, own, colour in models if own]
    else:
        areas = {row["class"]: row["auc"] for row in scores["per_class"]}
        hardest = sorted(scores["roc"], key=lambda curve: areas[curve["class"]])
        labels = [f"{visible(curve['class'], 24)}, {areas[curve['class']]:.3f}" for curve in hardest]
        curves = list(zip(hardest, labels, PALETTE, strict=False))
    lines = [
        ax.plot(own["false_positive_rate"], own["true_positive_rate"], color=colour)[0] for own, _, colour in curves
    ]
    _square(ax, "false positive rate", "true positive rate")
    _legend(ax, lines, [label for _, label, _ in curves])


def calibration(scores: dict[str, Any], ax: Any) -> None:
    predicted = scores["calibration"]["predicted"]
    observed = scores["calibration"]["observed"]
    ax.plot(predicted, observed, "o-", color=BLUE, markersize=5)
    top = min(1.0, 1.1 * max(*predicted, *observed))  # rare events would fill only a corner
    is_binary = len(scores["per_class"]) == 2
    labels = (
        ("predicted probability", "observed share") if is_binary else ("probability of the label given", "share right")
    )
    _square(ax, *labels, top)


def confusion(scores: dict[str, Any], ax: Any) -> None:
    counts = np.array(scores["confusion"])
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    size = len(counts)
    # Cells, since an image would be a link, which the page's policy forbids. Empty ones are left out.
    edges = np.arange(size + 1) - 0.5
    ax.pcolor(edges, edges, np.ma.masked_equal(shares, 0), cmap="Blues", vmin=0, vmax=1.15)
    ax.set(
        xlim=(edges[0], edges[-1]), ylim=(edges[-1], edges[0]), xlabel="predicted", ylabel="true", xticks=[], yticks=[]
    )
    ax.spines[:].set_color(GREY)
    if size > _MOST_NAMED:
        return
    names = [visible(row["class"], 20) for row in scores["per_class"]]
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if size > 3 else {}
    ax.set_xticks(range(size), names, fontsize=8, **slant, **LITERAL)
    ax.set_yticks(range(size), names, fontsize=8, **LITERAL)
    for row, column in np.argwhere((counts > 0) | (size == 2)).tolist():
        colour = "white" if shares[row, column] > 0.6 else INK
        ax.text(
            column,
            row,
            f"{counts[row, column]:,}",
            ha="center",
            va="center",
            color=colour,
            fontsize=11 if size < 6 else 7,
        )


KINDS = {"roc": roc, "calibration": calibration, "confusion": confusion}
