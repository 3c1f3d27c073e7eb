"""`roomtrack evaluate`."""

from pathlib import Path

import click

from roomtrack_cli.experiment_options import experiment_options, show


@click.command("evaluate")
@experiment_options
@click.option("--extend", is_flag=True, help="Add runs to those that the folder holds.")
def command(
    experiment: str, folder: Path, runs: int | None, workers: int | None, address: str, extend: bool
) -> None:
    """Run a Monte Carlo experiment, and write results.csv, summary.csv and report.html.

    EXPERIMENT is a TOML file, or one of smoke, lived-in, hughes, hughes-height, lehmann, zhong,
    zhong-lab, antonacci and janssen.
    Run the same command again to resume. The exit status is 1 if any trial failed.
    """
    from roomtrack_cluster.evaluation import REPORT, evaluate
    from roomtrack_cluster.experiment import load_experiment

    loaded = load_experiment(experiment, runs)
    findings = evaluate(loaded, folder, address=address, workers=workers, extend=extend)
    show(findings, folder / REPORT)
