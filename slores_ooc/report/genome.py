"""A model's effects along the genome."""

from typing import Any

import numpy as np

from slores_ooc.model.fitted import Fitted, feature_titles, weights_at
from slores_ooc.readers.files import natural_order
from slores_ooc.report.style import BLUE, EFFECT, GREY, INK, LITERAL, say, tidy, visible

#: Smaller effects than the first so many only make the file larger.
MOST_POINTS = 2000
_NAMED = 5
#: Between chromosomes, as a share of the whole length.
_GAP = 0.008
_MOST_TICKS = 30


def placed(path: Fitted) -> np.ndarray:
    """The places in `path.features` of those that have a position."""
    positions = path.features.positions
    return (
        np.empty(0, np.int64)
        if positions is None or path.features.chromosomes is None
        else np.flatnonzero(positions > 0)
    )


def genome(path: Fitted, ax: Any) -> None:
    features = path.features
    known = placed(path)
    weights = weights_at(path, path.chosen_index)[:, known]
    effects = weights[np.abs(weights).argmax(axis=0), np.arange(len(known))] * features.deviation[known]
    if not effects.any():
        return say(ax, "This model uses no feature that has a position.")
    chromosomes = np.asarray(features.chromosomes)[known]
    positions = np.asarray(features.positions)[known]
    names = sorted(set(chromosomes.tolist()), key=natural_order)
    places = {name: at for at, name in enumerate(names)}
    codes = np.array([places[name] for name in chromosomes.tolist()])
    lengths = np.zeros(len(names))
    firsts = np.full(len(names), np.inf)
    np.minimum.at(firsts, codes, positions)
    positions = positions - firsts[codes] + 1
    np.maximum.at(lengths, codes, positions)
    starts = np.cumsum(np.append(0, lengths + _GAP * lengths.sum()))[:-1]
    along = starts[codes] + positions
    shown = np.argsort(-np.abs(effects), kind="stable")[: min(np.count_nonzero(effects), MOST_POINTS)]
    for parity, colour in enumerate((BLUE, GREY)):
        own = shown[codes[shown] % 2 == parity]
        ax.plot(along[own], effects[own], "o", color=colour, markersize=3.5, markeredgewidth=0)
    titles = feature_titles(path)
    for at in shown[:_NAMED].tolist():
        place = {"xytext": (4, 2), "textcoords": "offset points"}
        ax.annotate(visible(titles[known[at]], 20), (along[at], effects[at]), fontsize=8, **place, **LITERAL)
    step = -(-len(names) // _MOST_TICKS)
    ax.set_xticks(
        (starts + lengths / 2)[::step], [visible(name.removeprefix("chr"), 8) for name in names[::step]], **LITERAL
    )
    ax.set(xlabel="chromosome", ylabel=EFFECT)
    ax.axhline(0, color=INK, linewidth=0.8)
    tidy(ax)
