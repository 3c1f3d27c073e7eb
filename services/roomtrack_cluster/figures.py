"""The figures that an experiment can ask for, and which scorer gives each."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import nan

from roomtrack.core.messages import Output, Row
from roomtrack.results.speaker_turns import turns_of
from roomtrack.results.trajectory import Trajectories, from_rows
from roomtrack.room.model import Room
from roomtrack.scoring import diarisation, directions, papers, separation
from roomtrack.scoring.positions import Scoring, position_figures
from roomtrack.scoring.report import LINES
from roomtrack_cluster.hearing import Hearing


@dataclass(frozen=True)
class Run:
    """What a method made of a room."""

    room: Room
    truth: Trajectories
    rows: Sequence[Row]
    counters: Mapping[str, int]
    scoring: Scoring
    hearing: Hearing


@dataclass(frozen=True)
class Scorer:
    output: Output  # of the methods it can score
    score: Callable[[Run], Mapping[str, float]]
    titles: Mapping[str, str]  # by figure


def _search_cost(run: Run) -> dict[str, float]:
    frames = run.counters.get("frames")
    return {"evaluations_per_frame": run.counters["evaluations"] / frames if frames else nan}


def _titles(lines: Mapping[str, tuple[str, str]]) -> dict[str, str]:
    units = {name: style.partition(" ")[2] for name, (_, style) in lines.items()}
    return {name: lines[name][0] + f" ({unit})" * bool(unit) for name, unit in units.items()}


SCORERS = (
    Scorer(
        "positions",
        lambda run: position_figures(run.truth, from_rows(run.rows), run.scoring),
        _titles(LINES),
    ),
    Scorer("positions", _search_cost, {"evaluations_per_frame": "SRP evaluations per frame"}),
    Scorer(
        "positions",
        lambda run: papers.hughes_figures(run.truth, from_rows(run.rows)),
        _titles(papers.HUGHES_LINES),
    ),
    Scorer(
        "positions",
        lambda run: papers.zhong_figures(run.truth, from_rows(run.rows)),
        _titles(papers.ZHONG_LINES),
    ),
    Scorer(
        "positions",
        lambda run: papers.antonacci_figures(run.truth, from_rows(run.rows)),
        _titles(papers.ANTONACCI_LINES),
    ),
    Scorer(
        "positions",
        lambda run: diarisation.diarisation_figures(turns_of(run.truth), run.hearing.meeting.turns),
        {name: title for name, (title, _) in diarisation.LINES.items()},
    ),
    Scorer("positions", lambda run: run.hearing.separation_figures(), separation.TITLES),
    Scorer(
        "directions",
        lambda run: directions.janssen_figures(run.truth, run.rows, run.room),
        _titles(directions.LINES),
    ),
)
TITLES = {name: title for scorer in SCORERS for name, title in scorer.titles.items()}
OUTPUTS = {name: scorer.output for scorer in SCORERS for name in scorer.titles}
USUAL: dict[Output, tuple[str, ...]] = {
    "positions": ("ospa", "median_error", "recall", "precision"),
    "directions": ("rmse_deg", "lag_s", "completeness", "false_positive_s"),
}
HIGHER_IS_BETTER = {
    *("recall", "precision", "count_accuracy", "id_f1", "right_count", "coverage"),
    *("completeness", "active_completeness", "sdr_db", "sdr_gain_db"),
}


def with_siblings(figures: Iterable[str]) -> tuple[str, ...]:
    """`figures` and all that their scorers give with them, in a fixed order."""
    wanted = set(figures)
    return tuple(name for each in SCORERS if wanted & set(each.titles) for name in each.titles)


def measure(run: Run, output: Output, figures: Sequence[str]) -> dict[str, float]:
    """Those of `figures` that apply to a method with this output. NaN means undefined."""
    values: dict[str, float] = {}
    for scorer in SCORERS:
        if scorer.output == output and set(figures) & set(scorer.titles):
            values |= scorer.score(run)
    return {name: float(values[name]) for name in figures if name in values}
