"""A panel for each figure: against a swept condition where there is one, or else by method."""

import base64
import io
from collections import defaultdict
from collections.abc import Sequence
from math import ceil
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from roomtrack.results.lettering import plain_lettering
from roomtrack_cluster.figures import TITLES
from roomtrack_cluster.summary import Summary

CONDITION_TITLES = {
    "t60": "T60 (s)",
    "snr_db": "SNR (dB)",
    "talkers": "Talkers",
    "seconds": "Length (s)",
}
COLUMNS = 4
WIDEST_INCHES, PANEL_INCHES = 11.8, 3.9
MARKERS = "osD^vP*"  # 7 markers and 10 colours tell 70 methods apart
LONGEST_LABEL = 45
STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "#e6e6e6",
}


def plot_uri(rows: Sequence[Summary], figures: Sequence[str], swept: str | None) -> str:
    """An SVG image as a data URI."""
    by_label = defaultdict(list)
    for row in rows:
        by_label[row.variant.label].append(row)
    labels = [text[:LONGEST_LABEL] + "…" * (len(text) > LONGEST_LABEL) for text in by_label]
    lines = ceil(len(figures) / COLUMNS)
    columns = ceil(len(figures) / lines)
    height = 3.0 if swept else 0.7 + 0.25 * len(labels)
    legend_height = 0.22 * ceil(len(labels) / columns) if swept else 0
    width = min(PANEL_INCHES * columns + (0 if swept else 1.5), WIDEST_INCHES)
    size = (width, height * lines + legend_height)
    with plain_lettering(labels, Path("plot.svg")), matplotlib.rc_context(STYLE):
        picture = Figure(size, layout="constrained")
        panels = picture.subplots(lines, columns, squeeze=False, sharey=not swept).ravel()
        for panel, name in zip(panels, figures, strict=False):
            panel.set_title(TITLES[name])
            if swept:
                marks = _against_condition(panel, list(by_label.values()), name, swept)
            else:
                _by_method(panel, rows, name, labels)
        for panel in panels[len(figures) :]:
            panel.remove()
        if swept:
            picture.legend(marks, labels, loc="outside lower center", ncols=columns, frameon=False)
        image = io.BytesIO()
        picture.savefig(image, format="svg", metadata=dict.fromkeys(("Date", "Creator")))
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()


def _against_condition(
    panel: Axes, series: Sequence[Sequence[Summary]], name: str, swept: str
) -> list[Any]:
    ticks = sorted({row.conditions[swept] for rows in series for row in rows})
    nudge = 0.012 * (ticks[-1] - ticks[0]) / max(1, len(series) / 5)  # keeps the bars apart
    marks: list[Any] = []
    for number, unsorted in enumerate(series):
        rows = sorted(unsorted, key=lambda row: row.conditions[swept])
        x = np.array([row.conditions[swept] for row in rows], float)
        x += nudge * (number - (len(series) - 1) / 2)
        means, margins = _means(rows, name)
        style = f"C{number % 10}{MARKERS[number % len(MARKERS)]}-"
        marks.append(panel.errorbar(x, means, margins, fmt=style, markersize=4, elinewidth=0.8))
    if len(ticks) <= 8:
        panel.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    panel.set_xlabel(CONDITION_TITLES[swept])
    panel.set_ylim(0, _axis_end([row for rows in series for row in rows], name))
    return marks


def _by_method(panel: Axes, rows: Sequence[Summary], name: str, labels: Sequence[str]) -> None:
    means, margins = _means(rows, name)
    places = np.arange(len(rows))
    panel.barh(places, means, 0.6, color="#9dbfdd", zorder=2)
    panel.errorbar(means, places, xerr=margins, fmt="none", color="#1d3b57", capsize=2, zorder=3)
    panel.set_yticks(places, labels)
    panel.set_ylim(len(rows) - 0.5, -0.5)
    panel.set_xlim(0, _axis_end(rows, name))
    panel.locator_params(axis="x", nbins=5)
    panel.grid(visible=False, axis="y")


def _means(rows: Sequence[Summary], name: str) -> tuple[list[float], list[float]]:
    means = [row.means[name] for row in rows]
    return [mean.value for mean in means], [mean.margin for mean in means]


def _axis_end(rows: Sequence[Summary], name: str) -> float:
    """A very wide interval runs off the panel, or it would flatten all the means."""
    means, margins = np.nan_to_num(_means(rows, name))
    return 1.05 * float(min(max(means + margins), 1.5 * max(means))) or 1.0
