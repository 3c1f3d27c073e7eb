"""`roomtrack evaluate`: run an experiment and write its results."""

from dataclasses import dataclass
from pathlib import Path

from roomtrack_cluster.connection import EMBEDDED, check_reachable
from roomtrack_cluster.experiment import Experiment
from roomtrack_cluster.journal import Journal, open_journal
from roomtrack_cluster.report.page import write_page
from roomtrack_cluster.report.sheets import write_results, write_summary
from roomtrack_cluster.report.table import table_text
from roomtrack_cluster.runner import Runner
from roomtrack_cluster.summary import ALL_SCENES, summarise

RESULTS, SUMMARY, REPORT = FILES = ("results.csv", "summary.csv", "report.html")


@dataclass(frozen=True)
class Findings:
    text: str
    failure: str | None  # how many trials failed, and why the first did


def evaluate(
    experiment: Experiment,
    folder: Path,
    *,
    address: str = EMBEDDED,
    workers: int | None = None,
    extend: bool = False,
) -> Findings:
    """Run the trials that `folder` does not hold yet, and write FILES there."""
    check_reachable(address)
    runs = len(experiment.seeds)
    with open_journal(folder, experiment.identity(), runs, FILES, extend) as journal:
        with Runner(journal, experiment.trials, address, workers) as runner:
            runner.complete(experiment)
        return write_findings(experiment, journal, folder)


def write_findings(experiment: Experiment, journal: Journal, folder: Path) -> Findings:
    rows = summarise(experiment, journal)
    write_results(folder / RESULTS, experiment, journal)
    write_summary(folder / SUMMARY, experiment, rows)
    write_page(folder / REPORT, experiment, rows)
    failure = None
    if failing := [row for row in rows if row.failed and row.scene != ALL_SCENES]:
        first = failing[0]
        failure = (
            f"{sum(row.failed for row in failing)} of {experiment.trials} trials failed, and are "
            f"listed in {folder / RESULTS}. The first, {first.variant.label} on {first.scene}: "
            f"{next(iter(first.errors))}"
        )
    return Findings(table_text(experiment, rows), failure)
