"""The paper's two kinds of figure, with one panel for each data set."""

import io
import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from slores_ooc.comparison.protocol import ALONE
from slores_ooc.comparison.tables import LABELS
from slores_ooc.report.style import BLUE, GREEN, INK, LITERAL, ORANGE, RED, new_figure, plain_log_ticks, tidy, visible

_LINES: dict[str, dict[str, Any]] = {
    ALONE: {"color": INK, "linestyle": ":"},
    "slores": {"color": BLUE, "linewidth": 2.4},
    "tight": {"color": GREEN},
    "safe": {"color": ORANGE, "linestyle": "-."},
    "gap": {"color": ORANGE, "linestyle": "-."},
    "strong": {"color": RED, "linestyle": "--"},
}


def _rejection(part: str, result: dict[str, Any], ax: Any) -> None:
    for rule, one in result[part].items():
        ax.plot(result["ratios"], 100 * np.array(one["rejection"]), label=LABELS[rule], **_LINES[rule])
    if part == "rules":
        ax.set_ylim(-3, 103)
    ax.ticklabel_format(axis="y", useOffset=False)


def _time(solver: str, result: dict[str, Any], ax: Any) -> None:
    for rule, seconds in result["separate_seconds"].items():
        ax.plot(result["ratios"], 1e3 * np.array(seconds[solver]), label=LABELS[rule], **_LINES[rule])
    ax.set_yscale("log")
    plain_log_ticks(ax.yaxis)


#: By file name: the label of the vertical axis, and what draws a panel.
FIGURES: dict[str, tuple[str, Callable[[dict[str, Any], Any], None]]] = {
    "rejection.png": ("zero columns discarded, %", partial(_rejection, "rules")),
    "sequential.png": ("zero columns discarded, %", partial(_rejection, "sequential")),
    "time.png": ("rule + our solver, ms", partial(_time, "ours")),
    "time-liblinear.png": ("rule + LIBLINEAR, ms", partial(_time, "liblinear")),
}


def draw(name: str, results: dict[str, dict[str, Any]]) -> bytes:
    """One of `FIGURES` as a PNG. `results` are by the name of the data set."""
    label, panel = FIGURES[name]
    across = min(3, len(results))
    down = math.ceil(len(results) / across)
    figure = new_figure(max(3.2 * across, 6.4), max(2.5 * down + 0.5, 4.2))
    for at, (title, result) in enumerate(results.items()):
        ax = figure.add_subplot(down, across, at + 1)
        panel(result, ax)
        shape = f"{result['n_samples']:,} \N{MULTIPLICATION SIGN} {result['n_features']:,}"
        ax.set_title(f"{visible(title, 40)}, {shape}", fontsize=10, **LITERAL)
        ax.set(xlabel="λ / λ max" * (at >= len(results) - across), ylabel=label * (at % across == 0))
        ax.set_xticks([0.1, 0.3, 0.5, 0.7, 0.9])
        tidy(ax)
    lines = figure.axes[0].get_legend_handles_labels()
    figure.legend(*lines, loc="outside upper center", ncols=5, frameon=False, fontsize=9, columnspacing=1.2)
    full = io.BytesIO()
    small = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(full, format="png", dpi=110)
    from PIL import Image  # comes with Matplotlib

    Image.open(full).convert("RGB").quantize(64, Image.Quantize.MAXCOVERAGE).save(small, "png", optimize=True)
    return small.getvalue()
