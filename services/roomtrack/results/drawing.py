"""The floor plan and the timeline, in matplotlib."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Polygon, Rectangle, Wedge
from matplotlib.patheffects import withStroke

from roomtrack.results.lettering import plain_lettering
from roomtrack.results.turns import Turns
from roomtrack.room.model import Room
from roomtrack.room.zones import Zone

# Okabe and Ito's colours, which colour-blind readers can tell apart, then a few more.
COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),
    *("#6a3d9a", "#8c564b", "#999900", "#b2182b"),
)
INK, TRUTH, MINOR, FLOOR = "#2b2f36", "#c9ccd1", "#7d838c", "#fafaf7"
MOST_NAMED = 12  # tracks; those that spoke less share one lane and colour
WIDTH, LANE_HEIGHT = 8.0, 0.34  # inches
SAME_TALKER = 0.5  # m
UNIX_TIME = 1e9  # s; no recording is this long
CENTRED: dict[str, Any] = {"ha": "center", "va": "center_baseline"}
HALO = [withStroke(linewidth=3, foreground=FLOOR)]

Talkers = Mapping[str, Turns]


def draw(
    room: Room, tracks: Talkers, truth: Talkers, end: float, scratch: Path, path: Path
) -> None:
    """Write to `scratch` the picture that is meant for `path`."""
    named = sorted(sorted(tracks, key=lambda name: -tracks[name].seconds)[:MOST_NAMED], key=int)
    colours = {name: COLOURS[place % len(COLOURS)] for place, name in enumerate(named)}
    lanes = _lanes(tracks, truth, named)
    length, breadth, _ = room.extent
    heights = [np.clip(6.8 * breadth / length, 2.2, 6.5), LANE_HEIGHT * max(len(lanes), 2)]
    names = [*truth, *(array.name for array in room.arrays), *(zone.name for zone in room.zones)]
    with plain_lettering(names, path):
        figure = Figure((WIDTH, sum(heights) + 1.7), layout="constrained")
        plan, timeline = figure.subplots(2, height_ratios=heights, gridspec_kw={"hspace": 0.05})
        draw_room(plan, room)
        _draw_paths(plan, tracks, truth, colours)
        _draw_timeline(timeline, lanes, tracks, colours, end)
        figure.savefig(scratch, dpi=120, bbox_inches="tight", pad_inches=0.15)


def draw_room(axes: Axes, room: Room) -> None:
    """The walls, the zones and the named arrays, seen from above."""
    length, breadth, _ = room.extent
    floor = axes.add_patch(Rectangle((0, 0), length, breadth, fc=FLOOR, ec=INK, lw=2, zorder=0))
    for zone in room.zones:
        _draw_zone(axes, zone, room).set_clip_path(floor)
    for array in room.arrays:
        x, y, _ = array.centre
        if array.aperture < 0.04 * max(length, breadth):  # too small to show its microphones
            axes.plot(x, y, "o", ms=12, mfc="white", mec=INK, mew=1.5, zorder=5)
            axes.plot(x, y, "o", ms=4, color=INK, zorder=5)
        else:
            axes.plot(*array.mics[:, :2].T, "o", ms=4, color=INK, zorder=5)
        above = (y > breadth / 2) == (0.08 < y / breadth < 0.92)  # towards the wall, if it fits
        side = "left" if x < 0.08 * length else "right" if x > 0.92 * length else "center"
        edge = array.mics[:, 1].max() if above else array.mics[:, 1].min()
        axes.annotate(
            _short(array.name),
            (x, edge),
            (0, 9 if above else -9),
            textcoords="offset points",
            ha=side,
            va="bottom" if above else "top",
            color=INK,
            zorder=6,
        ).set_in_layout(False)
    margin = 0.015 * max(length, breadth)
    axes.set(xlim=(-margin, length + margin), ylim=(-margin, breadth + margin), aspect="equal")
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0, labelcolor=MINOR)
    axes.grid(color=INK, alpha=0.07)


def _draw_zone(axes: Axes, zone: Zone, room: Room) -> Patch:
    colour = MINOR if zone.ignore else COLOURS[0]
    style: dict[str, Any] = {"fc": (colour, 0.08), "ec": (colour, 0.5), "zorder": 1}
    style["ls"] = "--" if zone.ignore else "-"
    if sector := zone.sector:
        start, end = sector.start_deg, sector.start_deg + sector.width_deg
        patch: Patch = Wedge(sector.apex, float(np.hypot(*room.extent[:2])), start, end, **style)
        middle = np.radians((start + end) / 2)
        x, y = np.clip(np.add(sector.apex, [np.cos(middle), np.sin(middle)]), 0, room.extent[:2])
    else:
        patch = Polygon(zone.corners, **style)
        x, y = np.mean(zone.corners, axis=0)
    axes.text(x, y, _short(zone.name), color=colour, size=9, zorder=1, **CENTRED)
    return axes.add_patch(patch)


def _draw_paths(axes: Axes, tracks: Talkers, truth: Talkers, colours: Mapping[str, str]) -> None:
    for turns in truth.values():
        axes.plot(*_line(turns), color=TRUTH, lw=9, solid_capstyle="round", zorder=2)
        x, y = turns.points[:, 2:].T
        if max(np.ptp(x), np.ptp(y)) < 0.1:
            axes.plot(x.mean(), y.mean(), "o", ms=20, color=TRUTH, zorder=2)
    if minor := [_line(turns) for name, turns in tracks.items() if name not in colours]:
        axes.plot(*np.hstack(minor), ".-", color=MINOR, lw=0.8, ms=2, zorder=3)
    for name, colour in colours.items():
        axes.plot(*_line(tracks[name]), color=colour, lw=1.8, zorder=4)
        x, y = tracks[name].points[-1, 2:]
        axes.plot(x, y, "o", ms=7, color=colour, mec="white", zorder=4)
        axes.annotate(
            name,
            (x, y),
            (8, 8),
            textcoords="offset points",
            color=colour,
            size=12,
            weight="bold",
            path_effects=HALO,
            zorder=6,
        )
    key = {
        "array": Line2D([], [], ls="", marker="o", ms=8, mfc="white", mec=INK, mew=1.5),
        "track, to its last place": Line2D([], [], color=COLOURS[0], marker="o", mec="white"),
    }
    if truth:
        key["truth"] = Line2D([], [], color=TRUTH, lw=7, solid_capstyle="round")
    axes.set_title("Where", loc="left", weight="bold", color=INK)
    axes.legend(
        key.values(),
        key.keys(),
        loc="lower right",
        bbox_to_anchor=(1, 1),
        borderaxespad=0,
        ncols=3,
        frameon=False,
        fontsize=9,
    )


def _line(turns: Turns) -> np.ndarray:
    """(2, points), broken between turns."""
    points = turns.points
    breaks = np.append(np.flatnonzero(np.diff(points[:, 1])) + 1, len(points))
    return np.insert(points[:, 2:], breaks, np.nan, axis=0).T


class _Lane(NamedTuple):
    label: str
    tracks: list[str]
    truth: Turns | None = None


def _lanes(tracks: Talkers, truth: Talkers, named: list[str]) -> list[_Lane]:
    """One for each true talker, with the tracks that follow them; then one for each other."""
    followers: dict[str, list[str]] = {talker: [] for talker in list(truth)[: 2 * MOST_NAMED]}
    others = []
    for name in named:
        shares = {each: tracks[name].share_near(truth[each], SAME_TALKER) for each in followers}
        if shares and max(shares.values()) >= 0.4:
            followers[max(shares, key=shares.__getitem__)].append(name)
        else:
            others.append(_Lane(f"{'track' if truth else 'talker'} {name}", [name]))
    if minor := [name for name in tracks if name not in named]:
        others.append(_Lane(f"{len(minor)} more", minor))
    return [_Lane(f"truth {_short(t)}", names, truth[t]) for t, names in followers.items()] + others


def _draw_timeline(
    axes: Axes, lanes: list[_Lane], tracks: Talkers, colours: Mapping[str, str], end: float
) -> None:
    start = min((turns.spans[0][0] for turns in tracks.values()), default=0.0)
    origin = start if start > UNIX_TIME else 0.0
    for place, lane in enumerate(lanes):
        layers = [(lane.truth.spans, 0.88, TRUTH)] if lane.truth else []
        layers += [(tracks[name].spans, 0.54, colours.get(name, MINOR)) for name in lane.tracks]
        for spans, height, colour in layers:
            bars = [(first - origin, last - first) for first, last in spans]
            axes.broken_barh(bars, (place - height / 2, height), color=colour, lw=0.6)
        for name in lane.tracks if lane.truth else ():
            first, last = max(tracks[name].spans, key=lambda span: span[1] - span[0])
            if last - first > 0.02 * len(name) * (end - origin):
                middle = (first + last) / 2 - origin
                axes.text(middle, place, name, color="white", size=8, weight="bold", **CENTRED)
    if not lanes:
        axes.text(0.5, 0.5, "nobody", transform=axes.transAxes, **CENTRED)
    axes.set_yticks(range(len(lanes)), [lane.label for lane in lanes])
    axes.set(xlim=(0, max(end - origin, 1)), ylim=(max(len(lanes), 1) - 0.4, -0.6))
    axes.set_xlabel(f"time (s) since {origin:.0f}" if origin else "time (s)")
    axes.set_title("Who spoke when", loc="left", weight="bold", color=INK)
    axes.spines[["left", "top", "right"]].set_visible(False)
    axes.tick_params("y", length=0)
    axes.tick_params("x", labelcolor=MINOR)
    axes.grid(axis="x", color=INK, alpha=0.07)
    axes.set_axisbelow(True)


def _short(name: str) -> str:
    return name if len(name) <= 24 else name[:23] + "…"
