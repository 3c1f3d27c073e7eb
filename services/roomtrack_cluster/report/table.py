"""The table of means and confidence intervals."""

from collections.abc import Sequence
from math import isnan

from roomtrack_cluster.experiment import Experiment, value_text
from roomtrack_cluster.figures import OUTPUTS
from roomtrack_cluster.summary import CONFIDENCE, Mean, Summary

LEGEND = (
    f"Means over seeds ± half their {CONFIDENCE:.0%} confidence interval. [n] marks a mean of only "
    "n trials: the others failed, or left the figure undefined."
)


def table_text(experiment: Experiment, rows: Sequence[Summary]) -> str:
    header = ["scene", *experiment.conditions, "method", "trials", "failed", *experiment.shown]
    lines = [header] + [
        [
            row.scene,
            *(value_text(row.conditions.get(name, "")) for name in experiment.conditions),
            row.variant.label,
            str(row.trials),
            str(row.failed),
            *(figure_text(row, name) for name in experiment.shown),
        ]
        for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    padded = ("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
    return "\n".join([*padded, "", LEGEND])


def figure_text(row: Summary, name: str) -> str:
    if OUTPUTS[name] != row.variant.output:
        return ""
    if not (defined := row.defined[name]):
        return "n/a"
    return mean_text(row.means[name]) + (f" [{defined}]" if defined < row.trials else "")


def mean_text(mean: Mean) -> str:
    size = abs(mean.value)
    decimals = 0 if size >= 100 else 1 if size >= 10 else 2 if size >= 1 else 3
    text = f"{mean.value:,.{decimals}f}"
    return text if isnan(mean.margin) else f"{text} ± {mean.margin:,.{decimals}f}"
