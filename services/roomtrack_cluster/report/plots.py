"""A panel for each figure: against a swept condition where there is one, or else by method."""

import base64
import io
import textwrap
import warnings
from collections import defaultdict
from collections.abc import Sequence
from math import ceil

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from roomtrack_cluster.figures import TITLES
from roomtrack_cluster.summary import Summary

CONDITION_TITLES = {
    "t60": "T60 (s)",
    "snr_db": "SNR (dB)",
    "talkers": "Talkers",
    "seconds": "Length (s)",
}
COLUMNS, PANEL_INCHES = 4, 2.8
MARKERS = "osD^vP*"  # 7 markers and 10 colours tell 70 methods apart
STYLE = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "#e6e6e6",
    "text.parse_math": False,  # a label may hold a dollar sign
    "svg.hashsalt": "roomtrack",  # the same results give the same bytes
}


def plot_uri(rows: Sequence[Summary], figures: Sequence[str], swept: str | None) -> str:
    """An SVG image as a data URI."""
    by_label = defaultdict(list)
    for row in rows:
        by_label[row.variant.label].append(row)
    labels = [textwrap.shorten(label, 60, placeholder="…") for label in by_label]
    columns = min(len(figures), COLUMNS)
    lines = ceil(len(figures) / columns)
    height = 2.6 if swept else 0.7 + 0.25 * len(labels)
    legend_height = 0.22 * ceil(len(labels) / columns) if swept else 0
    size = (PANEL_INCHES * columns + (0 if swept else 1.5), height * lines + legend_height)
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the table has the label intact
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
) -> list[object]:
    ticks = sorted({row.conditions[swept] for rows in series for row in rows})
    nudge = 0.012 * (ticks[-1] - ticks[0]) / max(1, len(series) / 5)  # keeps the bars apart
    marks: list[object] = []
    for number, unsorted in enumerate(series):
        rows = sorted(unsorted, key=lambda row: row.conditions[swept])
        x = np.array([row.conditions[swept] for row in rows], float)
        x += nudge * (number - (len(series) - 1) / 2)
        means, margins = _means(rows, name)
        marker = MARKERS[number % len(MARKERS)]
        style = {"marker": marker, "markersize": 4, "linewidth": 1.3, "elinewidth": 0.8}
        marks.append(panel.errorbar(x, means, margins, color=f"C{number % 10}", **style))
    if len(ticks) <= 8:
        panel.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    panel.set_xlabel(CONDITION_TITLES[swept])
    panel.set_ylim(bottom=0)
    return marks


def _by_method(panel: Axes, rows: Sequence[Summary], name: str, labels: Sequence[str]) -> None:
    means, margins = _means(rows, name)
    places = np.arange(len(rows))
    panel.barh(places, means, 0.6, color="#9dbfdd", zorder=2)
    panel.errorbar(means, places, xerr=margins, fmt="none", color="#1d3b57", capsize=2, zorder=3)
    panel.set_yticks(places, labels)
    panel.set_ylim(len(rows) - 0.5, -0.5)
    panel.set_xlim(left=0)
    panel.locator_params(axis="x", nbins=5)
    panel.grid(visible=False, axis="y")


def _means(rows: Sequence[Summary], name: str) -> tuple[list[float], list[float]]:
    means = [row.means[name] for row in rows]
    return [mean.value for mean in means], [mean.margin for mean in means]
