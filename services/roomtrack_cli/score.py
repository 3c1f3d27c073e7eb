import json
import logging
from math import isnan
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
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def command(
    truth_file: Path, tracks_file: Path, strict: bool, as_json: bool, **options: Any
) -> None:
    """Compare TRACKS with TRUTH. Each is CSV or JSON Lines with time, id, x, y, z and active."""
    from roomtrack.core.settings import validate
    from roomtrack.results.reader import read_trajectories
    from roomtrack.scoring.positions import Scoring, position_figures
    from roomtrack.scoring.report import figures_text

    given = {key: value for key, value in options.items() if value is not None}
    if strict:
        given.update(onset_grace=0, offset_grace=0)
    scoring = validate(Scoring, given, "score")
    truth, tracks = read_trajectories(truth_file, truth=True), read_trajectories(tracks_file)
    first = min(path.times[0] for path in truth.values())
    last = max(path.times[-1] for path in truth.values())
    if tracks and all(path.times[0] > last or path.times[-1] < first for path in tracks.values()):
        log.warning(
            "%s has no row from %g to %g s, where the truth is. Do both count seconds from the "
            "same start?",
            *(tracks_file, first, last),
        )
    figures = position_figures(truth, tracks, scoring)
    if as_json:
        click.echo(json.dumps({k: None if isnan(v) else round(v, 6) for k, v in figures.items()}))
    else:
        click.echo(figures_text(figures))
