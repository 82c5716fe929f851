"""The look that all plots share, and users' text made safe to draw."""

from typing import Any

from slores_ooc.errors import require

BLUE, ORANGE, GREEN, RED, GREY, INK = "#2166ac", "#d9730d", "#1b8a5a", "#c62839", "#9aa3ad", "#23292f"
PALETTE = (BLUE, ORANGE, GREEN, RED, "#7b52ab", "#8a5a44", "#c2479b", "#0f8b99", "#7c8212", "#4a5568")
EFFECT = "coefficient \N{MULTIPLICATION SIGN} standard deviation"
#: Text properties under which a name is drawn as it is spelled, whatever dollars or backslashes it has.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def visible(text: object, limit: int = 200) -> str:
    """With control characters spelled out, and at most `limit` long. Names often differ at the end, so that stays."""
    shown = "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(text))
    return shown if len(shown) <= limit else f"{shown[: limit // 2]}…{shown[-((limit - 1) // 2) :]}"


def new_figure(width: float, height: float) -> Any:
    """A figure that pyplot does not know of, so it needs no display and no closing."""
    return require("matplotlib.figure", "plot", "plotting").Figure((width, height), layout="constrained")


def say(ax: Any, text: str) -> None:
    """In place of a plot."""
    ax.text(0.5, 0.5, text, ha="center", va="center", color=INK, transform=ax.transAxes)
    ax.set_axis_off()


def tidy(ax: Any, grid: str = "y") -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(which="both", color=GREY, labelsize=9)
    ax.grid(axis=grid, color="#e8ebee", linewidth=0.8)
    ax.set_axisbelow(True)


def plain_log_ticks(axis: Any) -> None:
    """0.01 rather than a power of ten, with ticks at 2 and 5 too where the range is short."""
    from matplotlib import ticker

    low, high = sorted(axis.get_view_interval())
    if high < 3 * low:
        axis.set_major_locator(ticker.MaxNLocator(4))
    elif high < 300 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
    axis.set_minor_formatter(ticker.NullFormatter())
