"""Means over seeds with their confidence intervals, and a count of all that is not in them."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from math import isfinite, nan, sqrt
from statistics import fmean
from typing import Any

from scipy.special import stdtrit

from roomtrack_cluster.experiment import Case, Experiment, Variant
from roomtrack_cluster.journal import Journal

CONFIDENCE = 0.95
ALL_SCENES = "all scenes"
MOST_ERRORS = 5  # distinct messages kept for one row


class Mean:
    """A running mean (Welford 1962), with Student's interval."""

    def __init__(self) -> None:
        self.count = 0
        self._mean = self._squares = 0.0

    def add(self, value: float) -> None:
        self.count += 1
        step = value - self._mean
        self._mean += step / self.count
        self._squares += step * (value - self._mean)

    @property
    def value(self) -> float:
        return self._mean if self.count else nan

    @property
    def margin(self) -> float:
        """Half the width of the interval; NaN for fewer than two values."""
        if self.count < 2:
            return nan
        error = sqrt(self._squares / (self.count - 1) / self.count)
        return float(stdtrit(self.count - 1, (1 + CONFIDENCE) / 2)) * error


@dataclass
class Summary:
    """One row of the table: a variant on one case, or on every scene under the same conditions."""

    scene: str
    conditions: Mapping[str, Any]
    grid: int
    variant: Variant
    trials: int = 0
    failed: int = 0
    means: dict[str, Mean] = field(default_factory=lambda: defaultdict(Mean))
    defined: Counter[str] = field(default_factory=Counter)  # trials behind each mean
    errors: Counter[str] = field(default_factory=Counter)


def summarise(experiment: Experiment, journal: Journal) -> list[Summary]:
    alike: dict[tuple[object, ...], list[Case]] = defaultdict(list)
    for case in experiment.cases:
        alike[tuple(case.conditions.items())].append(case)
    rows = [summary_of([c], v, experiment.seeds, journal) for c, v in experiment.cells()]
    for cases in alike.values():
        for variant in experiment.variants:
            if len(cases) > 1 and all(map(variant.runs_on, cases)):
                rows.append(summary_of(cases, variant, experiment.seeds, journal))
    return rows


def summary_of(cases: Sequence[Case], variant: Variant, seeds: range, journal: Journal) -> Summary:
    """Seeds are the independent samples, so several cases are first averaged seed by seed."""
    first = cases[0]
    row = Summary(ALL_SCENES if cases[1:] else first.name, first.conditions, first.grid, variant)
    for _, trials in groupby(journal.outcomes(cases, variant, seeds), key=lambda each: each[0]):
        values = defaultdict(list)
        for _, outcome in trials:
            row.trials += 1
            if outcome.status != "ok":
                row.failed += 1
                if outcome.error in row.errors or len(row.errors) < MOST_ERRORS:
                    row.errors[outcome.error] += 1
            for name, value in outcome.figures.items():
                if isfinite(value):
                    values[name].append(value)
        for name, defined in values.items():
            row.means[name].add(fmean(defined))
            row.defined[name] += len(defined)
    return row
