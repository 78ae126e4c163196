"""What all figures share: a colour and a marker for each forecast, and plain axes."""

import io
from collections.abc import Callable, Iterable, Sequence
from itertools import cycle
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, then Tol's: both are told apart under the common colour blindnesses.
PALETTE = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9"),
    *("#332288", "#999933", "#882255", "#000000"),
)
GREY = "#6E6E6E"
_USUAL = dict(
    zip(("csg:bayes", "csg:crps", "gev:crps", "bma:em", "csg-plus", "stack"), PALETTE, strict=False)
)
_MARKERS = dict(zip((*PALETTE, GREY), "os^DvP<>*hX", strict=True))


def colours(names: Iterable[str]) -> dict[str, str]:
    """A colour for each forecast. The usual ones have the same in every study."""
    fixed, listed = {**_USUAL, "raw": GREY}, list(names)
    spare = cycle([c for c in PALETTE if c not in {fixed.get(name) for name in listed}])
    return {name: fixed.get(name) or next(spare) for name in listed}


def line_style(colour: str) -> dict[str, Any]:
    """A marker goes with each colour, so that a figure also reads in black and white."""
    return {"color": colour, "marker": _MARKERS[colour], "markersize": 4.5, "linewidth": 1.4}


def literal(text: object) -> str:
    """Text that Matplotlib prints as it is, and does not take for mathematics."""
    return "".join(c for c in str(text) if c.isprintable()).replace("$", r"\$")


def prepared(ax: Axes | None, xlabel: str, ylabel: str, title: str = "") -> Axes:
    """The given axes, or new ones, with their labels."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set(xlabel=literal(xlabel), ylabel=literal(ylabel))
    ax.set_title(literal(title), loc="left", fontweight="bold", fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend(ax: Axes, lines: Sequence[Any], names: Iterable[str], **options: Any) -> None:
    """A legend with these very names; Matplotlib's own would drop any that starts with ``_``."""
    ax.legend(lines, list(map(literal, names)), frameon=False, fontsize="small", **options)


def svg(draw: Callable[[Axes], object], width: float = 4.4, height: float = 3.2) -> bytes:
    """What ``draw`` puts on fresh axes. The same drawing gives the same bytes."""
    with mpl.rc_context({"svg.hashsalt": "bayes-emos", "font.size": 10}):
        figure = Figure((width, height), layout="constrained")
        buffer = io.BytesIO()
        draw(figure.subplots())
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return buffer.getvalue()
