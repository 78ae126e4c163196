"""What all figures share: a colour and a marker for each forecast, and plain axes."""

import io
from collections.abc import Callable, Iterable, Sequence
from itertools import cycle
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from bayes_emos.display import short_names

# Okabe and Ito's palette, then Tol's: both are told apart under the common colour blindnesses.
PALETTE = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9"),
    *("#332288", "#999933", "#882255", "#000000"),
)
GREY, LIGHT_GREY = "#6E6E6E", "#B0B0B0"
_LONGEST_LABEL = 22
# The five models that `compare` takes by default differ most, in hue and in lightness.
_USUAL = {
    "csg-joint": "#0072B2",
    "csg:crps": "#E69F00",
    "gev:crps": "#009E73",
    "bma:em": "#CC79A7",
    "csg:bayes": "#882255",
    "csg-plus": "#56B4E9",
    "stack": "#999933",
}
_MARKERS = dict(zip((*PALETTE, GREY, LIGHT_GREY), "os^DvP<>*hX.", strict=True))


def colours(names: Iterable[str]) -> dict[str, str]:
    """A colour for each forecast. The usual ones have the same in every study."""
    fixed, listed = {**_USUAL, "raw": GREY, "climatology": LIGHT_GREY}, list(names)
    spare = cycle([c for c in PALETTE if c not in {fixed.get(name) for name in listed}])
    return {name: fixed.get(name) or next(spare) for name in listed}


def line_style(colour: str) -> dict[str, Any]:
    """A marker goes with each colour, so that a figure also reads in black and white."""
    return {"color": colour, "marker": _MARKERS[colour], "markersize": 4.5, "linewidth": 1.4}


def literal(text: object) -> str:
    """Text that Matplotlib prints as it is, and does not take for mathematics."""
    return "".join(c for c in str(text) if c.isprintable()).replace("$", r"\$")


def labels(names: Iterable[str]) -> list[str]:
    """The names as a figure has room for them."""
    half = _LONGEST_LABEL // 2
    return [
        literal(name if len(name) <= _LONGEST_LABEL else f"{name[:half]}…{name[1 - half :]}")
        for name in short_names(names).values()
    ]


def prepared(ax: Axes | None, xlabel: str, ylabel: str, *title: str) -> Axes:
    """The given axes, or new ones, with their labels and the lines of their title."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set(xlabel=literal(xlabel), ylabel=literal(ylabel))
    lines = "\n".join(literal(line) for line in title if line)
    ax.set_title(lines, loc="left", fontweight="bold", fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend(ax: Axes, lines: Sequence[Any], names: Iterable[str], **options: Any) -> None:
    """A legend with these very names; Matplotlib's own would drop any that starts with ``_``."""
    ax.legend(lines, labels(names), frameon=False, fontsize="small", **options)


def legend_below(ax: Axes, lines: Sequence[Any], names: Iterable[str], points: float = 32) -> None:
    """A legend that hides no curve, that far below the axes and no wider than they are."""
    shown = list(names)
    columns = 3 if max(map(len, labels(shown))) <= 11 else 2
    below = offset_copy(ax.transAxes, ax.get_figure(root=True), y=-points, units="points")
    options = {"bbox_to_anchor": (0.46, 0), "bbox_transform": below, "columnspacing": 1.2}
    legend(ax, lines, shown, loc="upper center", ncols=columns, **options)


def rendered(
    draw: Callable[[Figure], object],
    width: float,
    height: float,
    endings: Iterable[str] = ("svg", "pdf"),
) -> dict[str, bytes]:
    """What ``draw`` puts on a fresh figure, in each format. One drawing gives the same bytes."""
    undated = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}
    with mpl.rc_context({"svg.hashsalt": "bayes-emos", "font.size": 10}):
        draw(figure := Figure((width, height), layout="constrained"))
        contents = {}
        for ending in endings:
            figure.savefig(
                buffer := io.BytesIO(), format=ending, dpi=150, metadata=undated.get(ending)
            )
            figure.set_layout_engine("none")  # the next format keeps this one's layout
            contents[ending] = buffer.getvalue()
    return contents
