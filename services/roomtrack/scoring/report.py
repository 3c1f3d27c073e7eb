"""Figures as text for people."""

from collections.abc import Mapping
from math import isnan

LINES = {
    "ospa": ("OSPA", "{:.3f} m"),
    "median_error": ("Position error, median", "{:.3f} m"),
    "p90_error": ("Position error, 90th percentile", "{:.3f} m"),
    "recall": ("Recall", "{:.3f}"),
    "precision": ("Precision", "{:.3f}"),
    "count_accuracy": ("Count accuracy", "{:.3f}"),
    "id_switches": ("Identity switches", "{:.0f}"),
    "id_f1": ("Identity F1", "{:.3f}"),
    "ghost_time": ("Ghost time", "{:.1f} s"),
    "average_error": ("Average location error", "{:.3f} m"),
    "rmse": ("RMSE", "{:.3f} m"),
    "track_loss_percent": ("Track loss", "{:.0f} %"),
}


def figures_text(figures: Mapping[str, float], lines: Mapping[str, tuple[str, str]] = LINES) -> str:
    width = max(len(label) for label, _ in lines.values())
    return "\n".join(
        f"{label:<{width}}  {'n/a' if isnan(figures[name]) else style.format(figures[name])}"
        for name, (label, style) in lines.items()
    )
