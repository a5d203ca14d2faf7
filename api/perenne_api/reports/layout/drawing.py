"""Charts as pictures, by Matplotlib. Series differ by dash or by position as well as by colour."""

import io
import itertools
import math
import textwrap
import threading
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import CenteredNorm, LinearSegmentedColormap
from matplotlib.figure import Figure
from numpy.typing import NDArray

from perenne_api.reports.content import AnyChart, Bars, Chart, HeatMap, Unit, Waterfall, Words
from perenne_api.reports.layout import look
from perenne_api.reports.layout.look import AMBER, GRID, INK, MUTED, NAVY, RED, TEAL
from perenne_api.reports.layout.waterfalls import cascade
from perenne_api.reports.words.language import Language, Scale, scale_of

PictureFormat = Literal["svg", "png"]

_STYLE: dict[Any, Any] = {
    "font.family": list(look.FONTS),
    "font.size": 8.5,
    "text.parse_math": False,  # A user's dollar signs are no formula.
    "text.color": INK,
    "axes.edgecolor": MUTED,
    "axes.linewidth": 0.6,
    "axes.labelcolor": MUTED,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "grid.color": GRID,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "ytick.major.size": 0,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "perenne",
}
_DASHES = ("-", "--", ":", "-.", (0, (6, 1.5)))
_MARKERS = "osD^"
_DOTS_PER_INCH, _TALLEST, _LETTER = 200, 600, 4.2
"""Lengths are in points."""
_ONE_AT_A_TIME = threading.Lock()
"""Matplotlib's settings are those of the whole process."""


def picture(chart: AnyChart, language: Language, width: float, form: PictureFormat) -> bytes:
    """`width` is in points. The height follows from what is drawn."""
    output = io.BytesIO()
    with _ONE_AT_A_TIME, warnings.catch_warnings(), mpl.rc_context(_style()):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(layout="constrained")
        pen = _Pen(figure, figure.add_subplot(), language, chart.unit, width)
        if isinstance(chart, Waterfall):
            height = _waterfall(chart, pen)
        elif isinstance(chart, HeatMap):
            height = _heat_map(chart, pen)
        else:
            height = _bars(chart, pen) if isinstance(chart, Bars) else _lines(chart, pen)
        figure.set_size_inches(width / 72, min(height, _TALLEST) / 72)
        undated = {"Date": None} if form == "svg" else None
        figure.savefig(output, format=form, dpi=_DOTS_PER_INCH, metadata=undated)
    return output.getvalue()


@cache
def _style() -> dict[Any, Any]:
    """Whatever a notebook or a user's own file has set."""
    font_manager.fontManager.addfont(look.font_file("Regular"))
    font_manager.fontManager.addfont(look.font_file("Bold"))
    return {key: value for key, value in mpl.rcParamsDefault.items() if key != "backend"} | _STYLE


@dataclass(frozen=True)
class _Pen:
    figure: Figure
    axes: Axes
    language: Language
    unit: Unit
    width: float

    def wrapped(self, words: Words, share: float) -> str:
        """On two lines at most, within a share of the width."""
        letters = int(share * self.width / _LETTER)
        return textwrap.fill(self.language.words(words), letters, max_lines=2, placeholder=" …")

    def number_axis(self, axis: Axis, heading: Words, grouped: bool = True) -> None:
        scale = Scale(grouped=grouped)
        pattern = self.language.words("{}%") if heading == "%" else "{}"

        def tick(value: float, _: int) -> str:
            return pattern.format(self.language.cell(round(float(value), 9), "number", scale))

        axis.set_major_formatter(ticker.FuncFormatter(tick))
        axis.set_label_text("" if heading == "%" else self.language.words(heading))

    def rows(self, labels: Sequence[Words], scale: Scale, bars_in_each: int = 1) -> float:
        """Categories down the side, by rank so that two of one name stay apart; and the height."""
        texts = [self.wrapped(label, 0.42) for label in labels]
        self.axes.set_yticks(range(len(texts)), texts, color=INK, linespacing=0.9)
        self.axes.set_ylim(max(len(texts), 1) - 0.5, -0.5)
        self.axes.grid(axis="x")
        self.axes.locator_params(axis="x", nbins=6 if self.width > 300 else 4)
        self.number_axis(self.axes.xaxis, scale.heading)
        pitch = max(8 + 8 * bars_in_each, 20 if any("\n" in text for text in texts) else 0)
        return 36 + pitch * len(texts)

    def beside(self, x: float, y: float, text: str, left: bool = False, **style: Any) -> None:
        self.axes.annotate(
            text,
            (x, y),
            (-3 if left else 3, 0),
            textcoords="offset points",
            ha="right" if left else "left",
            va="center_baseline",
            annotation_clip=False,
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.3},
            **{"size": 8, **style},
        )

    def legend(self, entries: Sequence[tuple[Any, Words]]) -> float:
        """Above the chart. Returns the height that it takes."""
        texts = [self.wrapped(label, 0.8) for _, label in entries]
        widths = np.array([_LETTER * len(text) + 34 for text in texts])
        across = len(texts)
        while across > 1 and sum(map(max, np.array_split(widths, across))) > self.width:
            across -= 1
        handles = [handle for handle, _ in entries]
        spacing: dict[str, Any] = {"columnspacing": 1.2, "labelspacing": 0.25, "borderpad": 0}
        self.figure.legend(handles, texts, loc="outside upper left", ncols=across, **spacing)
        return 6 + 11 * math.ceil(len(texts) / across)


def _scaled(values: Iterable[float | None], scale: Scale) -> NDArray[np.float64]:
    found = np.array([math.nan if value is None else value for value in values], dtype=float)
    return np.where(np.isfinite(found), found * scale.factor, math.nan)


def _lines(chart: Chart, pen: _Pen) -> float:
    axes, x = pen.axes, np.array(chart.x, dtype=float)
    scale = scale_of(chart.unit, (v for s in chart.series for v in (*s.values, *s.upper)))
    ranks = {series.style: itertools.count() for series in chart.series}
    abreast = 1 if chart.stacked else max(sum(s.style == "bar" for s in chart.series), 1)
    breadth = 0.85 * min(np.diff(np.unique(x)), default=1.0) / abreast
    above, below, entries = np.zeros(len(x)), np.zeros(len(x)), []
    for series in chart.series:
        rank, y = next(ranks[series.style]), _scaled(series.values, scale)
        colour = _cycled(look.LINE_COLOURS, rank + 2 * ("bar" in ranks))  # Not the bars' own.
        drawn: Any
        if series.style == "bar":
            y = np.nan_to_num(y)
            shift = 0.0 if chart.stacked else (rank - (abreast - 1) / 2) * breadth
            base = np.where(y < 0, below, above) * chart.stacked
            drawn = axes.bar(x + shift, y, breadth, base, color=_cycled(look.BAR_COLOURS, rank))
            above, below = above + y.clip(min=0), below + y.clip(max=0)
        elif series.style == "band":
            upper, shade = _scaled(series.upper, scale), min(0.12 + 0.12 * rank, 0.6)
            drawn = axes.fill_between(x, y, upper, color=NAVY, alpha=shade, linewidth=0)
        elif series.style == "points" or len(x) == 1:
            (drawn,) = axes.plot(x, y, _cycled(_MARKERS, rank), color=colour, markersize=3.2)
        else:
            dashes = _cycled(_DASHES, rank)
            (drawn,) = axes.plot(x, y, linestyle=dashes, color=colour, linewidth=1.4)
        entries.append((drawn, series.label))
    if chart.reference is not None:
        level = chart.reference * scale.factor
        axes.axhline(level, color=MUTED, linewidth=0.8, linestyle=":")
        if level:
            text = pen.language.with_unit(chart.reference, chart.unit, scale)
            place = axes.get_yaxis_transform()
            axes.text(1, level, text, transform=place, ha="right", va="bottom", color=MUTED)
    axes.use_sticky_edges = not below.any()
    axes.grid(axis="y")
    whole = bool((x == x.round()).all())
    ticks = ticker.MaxNLocator(8 if pen.width > 300 else 5, integer=whole, steps=[1, 2, 5, 10])
    axes.xaxis.set_major_locator(ticks)
    axes.locator_params(axis="y", nbins=6)
    pen.number_axis(axes.xaxis, chart.x_label, grouped=False)
    pen.number_axis(axes.yaxis, scale.heading)
    return (175 if pen.width > 300 else 150) + (pen.legend(entries) if len(entries) > 1 else 0)


def _cycled(choices: Sequence[Any], rank: int) -> Any:
    return choices[rank % len(choices)]


def _bars(chart: Bars, pen: _Pen) -> float:
    axes, count = pen.axes, len(chart.series)
    scale = scale_of(chart.unit, (value for series in chart.series for value in series.values))
    levels = _scaled((level.value for level in chart.levels), scale)
    sizes, entries, thickness = [0.0, *levels], list[tuple[Any, Words]](), 0.7 / max(count, 1)
    for rank, series in enumerate(chart.series):
        x = np.nan_to_num(_scaled(series.values, scale))
        y = np.arange(len(x)) + (rank - (count - 1) / 2) * thickness
        colour = _cycled(look.BAR_COLOURS, rank)
        colours = [RED if len(levels) and size < levels[0] else colour for size in x]
        colours[: chart.faded] = [look.FADED] * chart.faded
        drawn = axes.barh(y, x, thickness, color=colours)
        entries += [(drawn, series.label)] * (count > 1)
        for size, place, value in zip(x, y, series.values, strict=True):
            write = pen.language.with_unit if len(levels) else pen.language.cell
            text = write(value, chart.unit, scale)
            pen.beside(size, place, text, size < 0, size=8 if count < 3 else 7)
        sizes += x.tolist()
    for rank, (level, size) in enumerate(zip(chart.levels, levels, strict=True)):
        style = {"color": _cycled(look.LEVEL_COLOURS, rank), "linestyle": _DASHES[1 + rank % 2]}
        axes.axvline(size, color="white", linewidth=2.4)
        entries.append((axes.axvline(size, linewidth=1.2, **style), level.label))
    low, high = min(sizes), max(sizes)
    room = (0.1 if pen.width > 300 else 0.25) * (high - low) or 1.0
    axes.set_xlim(low - room * (low < 0), high + room)
    axes.axvline(0, color=MUTED, linewidth=0.6)
    return pen.rows(chart.categories, scale, count) + (pen.legend(entries) if entries else 0)


def _waterfall(chart: Waterfall, pen: _Pen) -> float:
    """From the top down, which leaves room for any number of long names."""
    axes, found = pen.axes, cascade(chart)
    starts = _scaled((bar.start for bar in found.bars), found.scale)
    ends = _scaled((bar.end for bar in found.bars), found.scale)
    steps = [bar.step for bar in found.bars]
    colours = [NAVY if step.total else TEAL if step.value > 0 else AMBER for step in steps]
    axes.barh(range(len(steps)), ends - starts, 0.68, starts, color=colours)
    tops = np.arange(len(steps) - 1) + 0.34
    axes.vlines(ends[:-1], tops, tops + 0.32, color=MUTED, linewidth=0.5)
    floor = found.floor * found.scale.factor
    for place, text in enumerate(found.figures(chart.unit, pen.language)):
        weight = "bold" if steps[place].total else "normal"
        edge = (min if floor < 0 else max)(starts[place], ends[place])
        pen.beside(edge, place, text, floor < 0, weight=weight)
    low, high = min([floor, *starts, *ends]), max([floor, *starts, *ends])
    room = (0.11 if pen.width > 300 else 0.28) * (high - low) or 1.0
    axes.set_xlim((low - room, high) if floor < 0 else (low - room / 8 * (low < 0), high + room))
    if floor:  # The totals are seen to be cut.
        totals = [place for place, step in enumerate(steps) if step.total]
        cut = floor + math.copysign(room / 4, floor)
        for place in totals:
            axes.plot([cut - room / 16, cut + room / 16], [place + 0.4, place - 0.4], "w", lw=2)
    else:
        axes.axvline(0, color=MUTED, linewidth=0.6)
    height = pen.rows([step.label for step in steps], found.scale)
    for tick, step in zip(axes.get_yticklabels(), steps, strict=True):
        tick.set_fontweight("bold" if step.total else "normal")
    return height


def _heat_map(chart: HeatMap, pen: _Pen) -> float:
    scale = scale_of(chart.unit, (value for row in chart.values for value in row))
    mesh = pen.axes.pcolormesh(
        np.array(chart.x, dtype=float),
        np.array(chart.y, dtype=float),
        np.array([_scaled(row, scale) for row in chart.values]),
        cmap=LinearSegmentedColormap.from_list("", [NAVY, "#f4f4f2", AMBER]),
        norm=CenteredNorm(),
        shading="nearest",
        rasterized=True,
    )
    key = pen.figure.colorbar(mesh, aspect=25)
    pen.number_axis(key.ax.yaxis, scale.heading)
    pen.number_axis(pen.axes.xaxis, chart.x_label, grouped=False)
    pen.number_axis(pen.axes.yaxis, chart.y_label, grouped=False)
    return 180
