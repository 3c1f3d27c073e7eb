"""Heads that sway, and turn from one listener to another."""

import numpy as np

from roomtrack_sim.paths import WALL_GAP, patterns
from roomtrack_sim.scene import Scene

SHORTEST_SWAY, LONGEST_SWAY = 3.0, 25.0  # s
SWAY_BY_AXIS = np.array([1, 1, 0.4])
GLANCE_SECONDS = (1.0, 6.0)
GLANCE_SPREAD = 0.3  # radians
IDLE_GLANCES = 0.2  # the share that are at nobody
TURN_SECONDS = 0.6
MOUTH_REACH = 0.08  # m in front of the neck
WALKING = 0.25  # m/s, from which people look where they go


def animate(
    scene: Scene, times: np.ndarray, paths: list[np.ndarray], rng: np.random.Generator
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each talker's mouth, (times, 3), and its facing direction times its directivity."""
    heads = []
    for talker, path, own in zip(scene.talkers, paths, rng.spawn(len(paths)), strict=True):
        pattern, mouth = patterns(scene, talker, times, path), path
        if talker.glances:
            group = zip(scene.talkers, paths, strict=True)
            others = [p for t, p in group if t.group == talker.group and p is not path]
            angles = _glances(times, path, others, own)
            facing = np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)
            pattern, mouth = facing * np.linalg.norm(pattern[0]), path + MOUTH_REACH * facing
        if talker.sway:
            periods = SHORTEST_SWAY * (LONGEST_SWAY / SHORTEST_SWAY) ** own.random((4, 1, 3))
            waves = np.sin(2 * np.pi * (times[:, None] / periods + own.random(periods.shape)))
            mouth = mouth + talker.sway * SWAY_BY_AXIS * waves.sum(axis=0) / np.sqrt(2)
        if mouth is not path:
            mouth = np.clip(mouth, WALL_GAP, np.array(scene.room.size) - WALL_GAP)
        heads.append((mouth, pattern))
    return heads


def _glances(
    times: np.ndarray, path: np.ndarray, others: list[np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    velocities = np.gradient(path, times, axis=0)
    moments, angles, now = [], [], 0.0
    while now <= times[-1]:
        knot = min(int(np.searchsorted(times, now + TURN_SECONDS)), len(times) - 1)
        towards, seconds = velocities[knot], rng.uniform(*GLANCE_SECONDS)
        if np.linalg.norm(towards) > WALKING:
            seconds = GLANCE_SECONDS[0]
        elif others and rng.random() > IDLE_GLANCES:
            towards = others[rng.integers(len(others))][knot] - path[knot]
        else:
            towards = rng.normal(size=3)
        angles += [np.arctan2(towards[1], towards[0]) + rng.normal(0, GLANCE_SPREAD)] * 2
        moments += [now + TURN_SECONDS, now + seconds]
        now += seconds
    return np.asarray(np.interp(times, moments, np.unwrap(angles)))
