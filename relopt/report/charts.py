"""What every picture shares. Users' text is drawn as it is, never as mathematics."""

import io
import math
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, takewhile
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from relopt.core.arrays import Vector
from relopt.core.words import figure

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#7f6bb3", "#8c6d31"]
MAIN, ACCENT, MUTED, GREY = COLOURS[0], COLOURS[1], "#9aa3ad", "#59636e"
INK = "#1c2430"
_STYLE: Any = {
    "text.parse_math": False,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.fonttype": "none",
    "svg.hashsalt": "relopt",
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e8eb",
    "legend.frameon": False,
    "axes.prop_cycle": matplotlib.cycler(color=COLOURS),
}


# Without these, two files of the same picture would differ.
_METADATA = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}


class Picture(Figure):
    """Keeps relopt's style wherever it is saved, and shows in a notebook with no back end set up."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
            # A glyph that this font lacks is still right in an SVG, which the viewer's fonts draw.
            warnings.simplefilter("ignore", UserWarning)
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(stream := io.BytesIO(), format="png", dpi=100)
        return stream.getvalue()


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    figure: Figure
    name: str  # for `--plot` and `.plot()`

    def render(self, ending: str = "svg") -> bytes:
        self.figure.savefig(stream := io.BytesIO(), format=ending, dpi=150, metadata=_METADATA.get(ending))
        return stream.getvalue()


@contextmanager
def drawing(height: float = 3.4, columns: int = 1, rows: int = 1, **options: Any) -> Iterator[tuple[Figure, Any]]:
    with matplotlib.rc_context(_STYLE):
        picture = Picture(figsize=(7.6, height), layout="constrained")
        yield picture, picture.subplots(rows, columns, **options)


def line_style(number: int) -> dict[str, Any]:
    """Return the style of the line with this number. The lines can be told apart in grey too."""
    dashes = ["-", "--", ":", "-."]
    return {
        "color": COLOURS[number % len(COLOURS)],
        "linestyle": dashes[number % len(dashes)],
        "marker": "os^Dv"[number % 5],
        "markersize": 3.5,
    }


def shaded(shade: float) -> str:
    """Return a fill between white, at 0, and blue. Dark text can be read on it up to 0.5."""
    return to_hex((1 - shade, 1 - 0.55 * shade, 1 - 0.3 * shade))


def spans_decades(values: Vector, ratio: float) -> bool:
    return bool(len(values) and values.min() > 0 and values.max() > ratio * values.min())


def short(name: str, most: int = 22) -> str:
    return name if len(name) <= most else f"{name[: most // 2]}\u2026{name[-(most // 2 - 1) :]}"


def short_names(names: Sequence[str], most: int = 22) -> tuple[dict[str, str], str]:
    """Return short labels that tell the names apart, and a sentence for the caption.

    Words that most of the names share are the first to be dropped.
    """
    words, dropped = {name: re.findall(r"[^\W_]+|[\W_]+", name) for name in names}, ["", ""]
    while len(names) > 1 and max(len("".join(each)) for each in words.values()) > most:
        # A word goes with the mark that joins it on, from the front (0) or from the back (1).
        pieces = {
            name: ([(0, "".join(w[:2])), (1, "".join(w[-2:]))] if len(w) > 2 else []) for name, w in words.items()
        }
        shared, count = next(iter(Counter(chain(*pieces.values())).most_common(1)), ((0, ""), 0))
        shorter = {name: (w[2:], w[:-2])[shared[0]] if shared in pieces[name] else w for name, w in words.items()}
        if count <= len(names) / 2 or len(set(map(tuple, shorter.values()))) < len(words):
            break
        words, dropped[shared[0]] = shorter, shared[1] + dropped[1] if shared[0] else dropped[0] + shared[1]
    left_out = ([f"'{dropped[0]}\u2026'"] if dropped[0] else []) + ([f"'\u2026{dropped[1]}'"] if dropped[1] else [])
    labels = _told_apart({name: short("".join(each), most) for name, each in words.items()}, most)
    return labels, f" Names are shown without {' and '.join(left_out)}." if left_out else ""


def _told_apart(labels: dict[str, str], most: int) -> dict[str, str]:
    """Make equal labels differ: show the middle of names that differ only there, and failing that number them."""
    for label, count in Counter(labels.values()).items():
        if count == 1:
            continue
        twins = [name for name in labels if labels[name] == label]
        alike = takewhile(lambda letters: len(set(letters)) == 1, zip(*twins, strict=False))
        first = max(len(list(alike)) - most // 3, 0)
        labels |= {name: f"\u2026{name[first : first + most - 2]}\u2026" for name in twins}
        if len({labels[name] for name in twins}) < len(twins):
            labels |= {name: f"{labels[name][:-4]}\u2026 {number}" for number, name in enumerate(twins, 1)}
    return labels


def plain_ticks(axis: Axis, log: bool = False) -> None:
    if log:
        getattr(axis.axes, f"set_{axis.axis_name}scale")("log")
        low, high = sorted(axis.get_data_interval())
        narrow = low > 0 and high < 30 * low
        shown = "23456789" if high < 4 * low else "25"
        axis.set_minor_formatter(
            FuncFormatter(lambda value, _: figure(value, 4) if f"{value:e}"[0] in shown else "")
            if narrow
            else NullFormatter()
        )

    def label(value: float, _: int) -> str:
        # A narrow range needs more digits to tell its ticks apart.
        low, high = axis.get_view_interval()
        needed = 2 + math.ceil(math.log10(max(abs(low), abs(high)) / abs(high - low))) if high != low else 0
        return f"{value:.{max(3, needed)}g}" if abs(value) >= 1e7 else figure(value + 0.0, max(5, needed))

    axis.set_major_formatter(FuncFormatter(label))


def ticks_for(axis: Axis, values: Vector) -> None:
    """Set the axis of a varied key, so that equal ratios, of values or of their distances from 1, get equal room."""

    def is_geometric(x: Vector) -> bool:
        return spans_decades(x, 30) and len(x) > 2 and x[1] - x[0] < 0.5 * (x[-1] - x[-2])

    values = np.unique(values)
    if values[0] >= 0.5 and is_geometric(1 - values[::-1]):
        axis.axes.set_xscale("logit")
        axis.set_ticks(shown := values[:: math.ceil(len(values) / 7)], [figure(value, 3) for value in shown])
        axis.set_ticks([], minor=True)
    else:
        plain_ticks(axis, log=is_geometric(values))


def legend(axes: Axes, handles: Sequence[Artist], labels: Sequence[str], **options: Any) -> None:
    """Draw a legend with every label. Matplotlib would leave out one that starts with an underscore."""
    drawn = axes.legend(handles, ["x"] * len(labels), **options)
    for text, label in zip(drawn.get_texts(), labels, strict=True):
        text.set_text(label)
