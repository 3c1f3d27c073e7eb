import json
import logging
from math import inf, isnan, nan
from pathlib import Path
from typing import Any

import click

from roomtrack_cli.options import PATH

log = logging.getLogger(__name__)


@click.command()
@click.argument("truth_file", metavar="TRUTH", type=PATH)
@click.argument("tracks_file", metavar="TRACKS", type=PATH)
@click.option("--cutoff", type=float, help="OSPA's cut-off in metres. Default: 0.7.")
@click.option("--order", type=float, help="OSPA's order. Default: 1.")
@click.option("--gate", type=float, help="Metres within which a talker is found. Default: 0.5.")
@click.option("--3d", "height", is_flag=True, help="Count height too, not only the floor plan.")
@click.option("--strict", is_flag=True, help="Allow no time to notice a start or a stop.")
@click.option("--der", is_flag=True, help="Score two tracks files as who spoke when.")
@click.option(
    "--collar",
    type=float,
    help="Seconds on each side of a true turn's start and end that are not scored. Default: 0.25.",
)
@click.option("--room", type=PATH, help="The room file, to score directions against positions.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def command(
    truth_file: Path,
    tracks_file: Path,
    strict: bool,
    der: bool,
    collar: float | None,
    room: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Compare TRACKS with TRUTH. Each is CSV or JSON Lines with time, id, x, y, z and active.

    If either holds turns instead (RTTM, or CSV or JSON with start, end and speaker), the
    diarisation error is given. If TRACKS holds azimuths, Janssen's figures are.
    """
    from roomtrack.results.speaker_turns import holds_turns
    from roomtrack.scoring import diarisation, direction_files, directions, papers, report

    given = {
        key: value for key, value in options.items() if value is not None and value is not False
    }
    turns = der or collar is not None or holds_turns(truth_file) or holds_turns(tracks_file)
    azimuths = not turns and direction_files.holds_directions(tracks_file)
    if given and (turns or azimuths):
        raise click.UsageError("--cutoff, --order, --gate and --3d are for positions only.")
    if room and not azimuths:
        raise click.UsageError("--room is for directions only.")
    if azimuths:
        figures = direction_files.score_directions(truth_file, tracks_file, room)
        lines = directions.LINES
    elif turns:
        if collar is None:
            collar = 0.0 if strict else diarisation.COLLAR
        figures, lines = _turn_figures(truth_file, tracks_file, collar), diarisation.LINES
    else:
        if strict:
            given.update(onset_grace=0, offset_grace=0)
        figures = _position_figures(truth_file, tracks_file, given)
        lines = report.LINES | papers.LINES
    if as_json:
        click.echo(json.dumps({k: None if isnan(v) else round(v, 6) for k, v in figures.items()}))
    else:
        click.echo(report.figures_text(figures, lines))


def _turn_figures(truth_file: Path, found_file: Path, collar: float) -> dict[str, float]:
    from roomtrack.results.reader import read_trajectories
    from roomtrack.results.speaker_turns import holds_turns, read_turns, turns_of
    from roomtrack.scoring.diarisation import diarisation_figures

    if not 0 <= collar < inf:
        raise click.UsageError("--collar must be 0 or more seconds.")
    truth, found = (
        read_turns(file) if holds_turns(file) else turns_of(read_trajectories(file, height=False))
        for file in (truth_file, found_file)
    )
    return diarisation_figures(truth, found, collar)


def _position_figures(
    truth_file: Path, tracks_file: Path, given: dict[str, Any]
) -> dict[str, float]:
    from roomtrack.core.settings import validate
    from roomtrack.results.reader import read_trajectories
    from roomtrack.scoring import papers
    from roomtrack.scoring.positions import Scoring, position_figures

    scoring = validate(Scoring, given, "score")
    truth = read_trajectories(truth_file, truth=True, height=scoring.height)
    tracks = read_trajectories(tracks_file, height=scoring.height)
    first = min(path.times[0] for path in truth.values())
    last = max(path.times[-1] for path in truth.values())
    if tracks and all(path.times[0] > last or path.times[-1] < first for path in tracks.values()):
        log.warning(
            "%s has no row from %g to %g s, where the truth is. Do both count seconds from the "
            "same start?",
            *(tracks_file, first, last),
        )
    # A file without heights is read as lying on the floor.
    heights = all(any(p.positions[:, 2].any() for p in side.values()) for side in (truth, tracks))
    return {
        **position_figures(truth, tracks, scoring),
        **(papers.hughes_figures(truth, tracks) if heights else {"location_error": nan}),
        **papers.zhong_figures(truth, tracks),
        **papers.antonacci_figures(truth, tracks),
    }
