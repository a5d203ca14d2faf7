"""Charts as Plotly figures. Series differ by dash or by position as well as by colour."""

import html
import itertools
import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from perenne_api.reports.content import (
    AnyChart,
    Bars,
    Chart,
    HeatMap,
    Series,
    Unit,
    Waterfall,
    Words,
)
from perenne_api.reports.layout.look import (
    AMBER,
    BAR_COLOURS,
    FADED,
    GRID,
    INK,
    LEVEL_COLOURS,
    LINE_COLOURS,
    MUTED,
    NAVY,
    TEAL,
)
from perenne_api.reports.layout.waterfalls import cascade
from perenne_api.reports.words.language import Language, Scale, scale_of

Json = dict[str, Any]

_DASHES = ("solid", "dash", "dot", "dashdot", "5px,2px")
_SYMBOLS = ("circle", "square-open", "diamond", "triangle-up-open")
_FONT = 'system-ui, "Segoe UI", Helvetica, Arial, sans-serif'


def plotly_figure(chart: AnyChart, language: Language) -> Json:
    """The `data` and `layout` of one chart."""
    if isinstance(chart, Waterfall):
        values: Iterable[float | None] = [step.value for step in chart.steps]
    elif isinstance(chart, HeatMap):
        values = [value for row in chart.values for value in row]
    else:
        values = [value for series in chart.series for value in (*series.values, *series.upper)]
    pen = _Pen(language, chart.unit, scale_of(chart.unit, values))
    if isinstance(chart, Waterfall):
        data, layout = _waterfall(chart, pen)
    elif isinstance(chart, HeatMap):
        data, layout = _heat_map(chart, pen)
    else:
        data, layout = _bars(chart, pen) if isinstance(chart, Bars) else _lines(chart, pen)
    common = {
        "height": 290,
        "margin": {"l": 8, "r": 8, "t": 8, "b": 8},
        "font": {"family": _FONT, "size": 11, "color": INK},
        "separators": language.decimal_mark + language.thousands_mark,
        "paper_bgcolor": "rgba(0,0,0,0)",
        "plot_bgcolor": "rgba(0,0,0,0)",
        "showlegend": len(data) > 1,
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 1,
            "yanchor": "bottom",
            "traceorder": "normal",
            "font": {"size": 10},
        },
    }
    return {"data": data, "layout": common | layout}


class _Pen:
    """Writes one chart's words and numbers. Plotly reads markup in text, so all is escaped."""

    def __init__(self, language: Language, unit: Unit, scale: Scale) -> None:
        self.language, self.unit, self.scale = language, unit, scale

    def words(self, words: Words, width: int = 60) -> str:
        lines = textwrap.wrap(self.language.words(words), width, break_long_words=False)
        return "<br>".join(html.escape(line, quote=False) for line in lines)

    def scaled(self, values: Iterable[float | None]) -> list[float | None]:
        return [
            None if value is None or not math.isfinite(value) else value * self.scale.factor
            for value in values
        ]

    def numbers(self, values: Iterable[float | None]) -> list[str]:
        return [self.language.cell(value, self.unit, self.scale) for value in values]

    def hover(self, labels: Iterable[str], values: Iterable[float | None]) -> Json:
        texts = [
            f"{label}: {self.language.with_unit(value, self.unit, self.scale)}"
            for label, value in zip(labels, values, strict=True)
        ]
        return {"hovertext": texts, "hoverinfo": "text"}

    def value_axis(self) -> Json:
        suffix = self.scale.heading == "%"
        return _axis("" if suffix else self.words(self.scale.heading)) | {
            "ticksuffix": self.language.words(self.scale.pattern).format("") if suffix else "",
            "ticklabelstandoff": 3,
            "gridcolor": GRID,
            "zerolinecolor": MUTED,
            "separatethousands": True,
            "exponentformat": "none",
        }


def _axis(title: str = "") -> Json:
    heading = {"text": title, "font": {"size": 11, "color": MUTED}, "standoff": 8}
    return {"title": heading, "automargin": True, "fixedrange": True}


def _category_axis(labels: Sequence[str]) -> Json:
    """Categories are placed by rank, so that two of one name stay apart."""
    ticks = {"tickvals": list(range(len(labels))), "ticktext": labels, "ticklabelstandoff": 5}
    return _axis() | ticks | {"showgrid": False, "zeroline": False}


def _lines(chart: Chart, pen: _Pen) -> tuple[list[Json], Json]:
    x, axis = [float(value) for value in chart.x], pen.words(chart.x_label)
    styles = (series.style for series in chart.series)
    ranks = {style: itertools.count() for style in styles}
    barred = "bar" in ranks
    data: list[Json] = []
    for series in chart.series:
        name, rank = pen.words(series.label), next(ranks[series.style])
        trace = {"name": name, "x": x, "y": pen.scaled(series.values)}
        trace |= pen.hover((f"{name}<br>{axis} {value:g}" for value in x), series.values)
        colour = INK if barred and not rank else LINE_COLOURS[rank % len(LINE_COLOURS)]
        if series.style == "bar":
            marker = {"color": BAR_COLOURS[rank % len(BAR_COLOURS)]}
            data.append(trace | {"type": "bar", "marker": marker})
        elif series.style == "band":
            data += _band(trace, series, pen, rank)
        elif series.style == "points":
            look = {"color": colour, "size": 6, "symbol": _SYMBOLS[rank % len(_SYMBOLS)]}
            data.append(trace | {"mode": "markers", "marker": look})
        else:
            line = {"color": colour, "width": 1.8, "dash": _DASHES[rank % len(_DASHES)]}
            data.append(trace | {"mode": "lines" if len(x) > 1 else "markers", "line": line})
    layout: Json = {
        "xaxis": _axis(axis) | {"showgrid": False, "zeroline": False, "ticks": "outside"},
        "yaxis": pen.value_axis(),
        "barmode": "relative" if chart.stacked else "group",
        "bargap": 0.15,
        "margin": {"l": 8, "r": 20, "t": 8, "b": 8},  # Plotly drops a last tick that overflows.
    }
    if chart.reference is not None:
        level = chart.reference * pen.scale.factor
        line = {"color": MUTED, "width": 1, "dash": "dot"}
        span = {"xref": "paper", "x0": 0, "x1": 1, "y0": level, "y1": level}
        layout["shapes"] = [{"type": "line", "line": line, **span}]
        if level:  # At the edge of the plot, a bare line would pass for the axis.
            text = pen.language.with_unit(chart.reference, pen.unit, pen.scale)
            place = {"xref": "paper", "x": 1, "y": level, "xanchor": "right", "yanchor": "bottom"}
            font = {"size": 10, "color": MUTED}
            layout["annotations"] = [{"text": text, "showarrow": False, "font": font, **place}]
    return data, layout


def _band(lower: Json, series: Series, pen: _Pen, rank: int) -> list[Json]:
    edge = {"mode": "lines", "line": {"width": 0, "color": NAVY}}
    upper = lower | {"y": pen.scaled(series.upper), "fill": "tonexty"}
    upper |= pen.hover([lower["name"]] * len(series.upper), series.upper)
    return [
        lower | edge | {"showlegend": False},
        upper | edge | {"fillcolor": f"rgba(29,60,94,{0.12 + 0.12 * rank:.2f})"},
    ]


def _bars(chart: Bars, pen: _Pen) -> tuple[list[Json], Json]:
    labels = [pen.words(category, 28 if chart.half else 50) for category in chart.categories]
    data = [
        {
            "type": "bar",
            "orientation": "h",
            "name": pen.words(series.label),
            "y": list(range(len(labels))),
            "x": pen.scaled(series.values),
            "text": pen.numbers(series.values),
            "textposition": "outside",
            "cliponaxis": False,
            "constraintext": "none",
            "textfont": {"size": 10},
            "marker": {"color": [FADED] * chart.faded + [colour] * (len(labels) - chart.faded)},
            **pen.hover(labels, series.values),
        }
        for series, colour in zip(chart.series, itertools.cycle(BAR_COLOURS))
    ]
    sizes = [0.0, *(x for series in chart.series for x in pen.scaled(series.values) if x)]
    levels = [level.value * pen.scale.factor for level in chart.levels]
    low, high = min(sizes + levels), max(sizes + levels)
    room = 0.16 * (high - low) or 1.0
    layout = {
        "height": 75 + len(labels) * (14 + 11 * len(data)),
        "xaxis": pen.value_axis() | {"range": [low - room * (low < 0), high + room]},
        "yaxis": _category_axis(labels) | {"range": [len(labels) - 0.5, -0.5]},
        "bargap": 0.28,
        "shapes": [
            {"type": "line", "yref": "paper", "x0": x, "x1": x, "y0": 0, "y1": 1}
            | {"line": {"color": colour, "width": 1, "dash": "dash"}}
            | {"label": {"text": pen.words(level.label), "textposition": "end"}}
            for level, x, colour in zip(chart.levels, levels, itertools.cycle(LEVEL_COLOURS))
        ],
    }
    return data, layout


def _heat_map(chart: HeatMap, pen: _Pen) -> tuple[list[Json], Json]:
    trace = {
        "type": "heatmap",
        "x": [float(value) for value in chart.x],
        "y": [float(value) for value in chart.y],
        "z": [pen.scaled(row) for row in chart.values],
        "zmid": 0,
        "colorscale": [[0, NAVY], [0.5, "#f4f4f2"], [1, AMBER]],
        "colorbar": {"title": {"text": pen.words(pen.scale.heading)}, "thickness": 10},
        "hoverongaps": False,
        "hoverinfo": "x+y+z",
    }
    axes = {"xaxis": chart.x_label, "yaxis": chart.y_label}
    return [trace], {
        key: _axis(pen.words(text)) | {"showgrid": False} for key, text in axes.items()
    }


def _waterfall(chart: Waterfall, pen: _Pen) -> tuple[list[Json], Json]:
    found = cascade(chart)
    steps = [bar.step for bar in found.bars]
    width = (55 if chart.half else 115) // max(len(steps), 1)
    labels = [pen.words(step.label, max(width, 8)) for step in steps]
    ends = [bar.end for bar in found.bars]
    moves = (end - before for before, end in itertools.pairwise([0.0, *ends]))
    heights = [step.value if step.total else move for step, move in zip(steps, moves, strict=True)]
    trace = {
        "type": "waterfall",
        "x": list(range(len(labels))),
        "y": pen.scaled(heights),
        "measure": ["absolute" if step.total else "relative" for step in steps],
        "text": found.figures(pen.unit, pen.language),
        "textposition": "outside",
        "cliponaxis": False,
        "totals": {"marker": {"color": NAVY}},
        "increasing": {"marker": {"color": TEAL}},
        "decreasing": {"marker": {"color": AMBER}},
        "connector": {"mode": "spanning", "line": {"color": MUTED, "width": 0.6}},
        **pen.hover(labels, [step.value for step in steps]),
    }
    axis = pen.value_axis()
    if found.floor:
        farthest = max(ends, key=abs)
        axis["range"] = pen.scaled(sorted([found.floor, farthest + (farthest - found.floor) / 12]))
    layout = {
        "height": 310,
        "margin": {"l": 8, "r": 8, "t": 20, "b": 8},
        "xaxis": _category_axis(labels) | {"tickangle": 0},
        "yaxis": axis,
    }
    return [trace], layout
