"""Motion models: the nine of Lehmann and Johansson 2007 §3, their switching model, and Hughes's.

Every state starts (x, y, z, vx, vy, vz). The papers work in the floor plane; here the uncoupled
models move height too, with their noise scaled by `vertical`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import exp, expm1, sqrt
from typing import Literal, Protocol, TypeAlias

import numpy as np

LinearName: TypeAlias = Literal[
    "stationary", "constant-velocity", "cu-rwve", "cu-tcve", "cu-tcac", "cu-lan", "cu-lan-orig"
]
CurvilinearName: TypeAlias = Literal[
    "cl-rwve-rwtu", "cl-tcve-tctu", "cl-rwve-raac", "cl-rwve-rwac", "cl-tcve-tcac"
]
MotionName: TypeAlias = Literal[LinearName, CurvilinearName]

PRESETS: Mapping[str, Mapping[str, float]] = {
    # Hughes 2015, eq. 2.38 and 7.2, with noise that suits a walker.
    "stationary": {"sigma_v": 1.5},
    "constant-velocity": {"sigma_a": 1.0},
    # Lehmann and Johansson 2007, Table 1.
    "cu-rwve": {"sigma_v": 0.05},
    "cu-tcve": {"sigma_v": 0.7, "beta_v": 0.3},
    "cu-tcac": {"sigma_a": 2.0, "beta_a": 30.0},
    "cu-lan": {"sigma_v": 0.7, "beta_v": 0.2},
    "cu-lan-orig": {"sigma_v": 0.8, "beta_v": 10.0},
    "cl-rwve-rwtu": {"sigma_v": 0.7, "sigma_phi": 2.0},
    "cl-tcve-tctu": {"sigma_v": 0.9, "beta_v": 0.2, "sigma_phi": 3.0, "beta_phi": 2.0},
    "cl-rwve-raac": {"sigma_v": 0.07, "sigma_a": 1.5},
    "cl-rwve-rwac": {"sigma_v": 0.3, "sigma_a": 2.0},
    "cl-tcve-tcac": {"sigma_v": 3.0, "beta_v": 0.15, "sigma_a": 3.0, "beta_a": 1.0},
}
VERTICAL = 0.2  # heads move far less up and down than across
KINEMATICS = 6  # position and velocity
SLOWEST = 1e-3  # m/s; eq. 28 divides by the speed


class Motion(Protocol):
    """What a particle filter needs of a model."""

    def start(self, kinematics: np.ndarray) -> np.ndarray:
        """Whole states for positions and velocities, (particles, 6)."""

    def move(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A draw of the states one step later."""


@dataclass(frozen=True, eq=False)
class LinearMotion:
    """x' = transition · x + noise_root · u, with u standard normal."""

    transition: np.ndarray  # (size, size)
    noise_root: np.ndarray  # (size, 3)

    @property
    def size(self) -> int:
        return len(self.transition)

    @cached_property
    def noise(self) -> np.ndarray:
        return np.asarray(self.noise_root @ self.noise_root.T)

    def start(self, kinematics: np.ndarray) -> np.ndarray:
        return np.pad(kinematics, ((0, 0), (0, self.size - KINEMATICS)))

    def move(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        kicks = rng.standard_normal((len(states), 3))
        return np.asarray(states @ self.transition.T + kicks @ self.noise_root.T)

    def start_spread(self, speed: float) -> np.ndarray:
        """Deviations of a new state beyond its position. What the model never moves stays 0."""
        spread = np.zeros(self.size - 3)
        pushes = np.abs(self.noise_root[3:KINEMATICS]).sum(axis=1)
        if pushes.any():
            spread[:3] = speed * pushes / pushes.max()
        return spread


@dataclass(frozen=True)
class Process:
    """A scalar ξ' = keep · ξ + kick · u."""

    keep: float
    kick: float

    @classmethod
    def of(cls, sigma: float, beta: float | None, step: float) -> "Process":
        """Time-correlated (eq. 11), or without `beta` a random walk (eq. 9)."""
        if beta is None:
            return cls(1.0, sigma)
        return cls(exp(-beta * step), sigma * sqrt(-expm1(-2 * beta * step)))

    def draw(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self.keep * values + self.kick * rng.standard_normal(len(values))


@dataclass(frozen=True)
class CurvilinearMotion:
    """Eq. 24 to 31. The state ends (speed, heading, normal acceleration); height stays put."""

    step: float
    speed: Process
    turn: Process
    turns_by_acceleration: bool  # `turn` drives the normal acceleration, or else the heading

    def start(self, kinematics: np.ndarray) -> np.ndarray:
        vx, vy = kinematics[:, 3], kinematics[:, 4]
        return np.column_stack([kinematics, np.hypot(vx, vy), np.arctan2(vy, vx), 0 * vx])

    def move(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        speed, heading, acceleration = states[:, KINEMATICS:].T
        speed = self.speed.draw(speed, rng)
        if self.turns_by_acceleration:
            acceleration = self.turn.draw(acceleration, rng)
            divisor = np.copysign(np.maximum(np.abs(speed), SLOWEST), speed)
            heading = heading + self.step * acceleration / divisor
        else:
            heading = self.turn.draw(heading, rng)
        velocity = np.column_stack([speed * np.cos(heading), speed * np.sin(heading), 0 * speed])
        position = states[:, :3] + self.step * velocity
        return np.column_stack([position, velocity, speed, heading, acceleration])


@dataclass(frozen=True)
class SwitchingMotion:
    """Eq. 32: each particle jumps between two models, keeping its position and velocity.

    The state is the model's own, padded to nine entries, then 0 for `first` or 1 for `second`.
    """

    first: Motion
    second: Motion
    to_second: float  # chance per step
    to_first: float

    def start(self, kinematics: np.ndarray) -> np.ndarray:
        own = self.first.start(kinematics)
        return np.pad(own, ((0, 0), (0, 10 - own.shape[1])))

    def move(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        was_second = states[:, -1] == 1
        jumps = rng.random(len(states)) < np.where(was_second, self.to_first, self.to_second)
        moved = np.zeros_like(states)
        moved[:, -1] = was_second ^ jumps
        for index, model in enumerate((self.first, self.second)):
            mine = moved[:, -1] == index
            own = model.start(states[mine, :KINEMATICS])
            size = own.shape[1]
            own = np.where(jumps[mine, None], own, states[mine, :size])
            moved[mine, :size] = model.move(own, rng)
        return moved


def linear_motion(
    name: str, step: float, vertical: float = VERTICAL, **changes: float
) -> LinearMotion:
    """A linear model for steps of `step` seconds, with its preset parameters unless changed."""
    values = _parameters(name, changes)
    if name == "stationary":
        transition, gain = [[1.0, 0], [0, 0]], [values["sigma_v"] * step, 0]
    elif name == "constant-velocity":
        kick = values["sigma_a"] * step
        transition, gain = [[1, step], [0, 1]], [kick * step / 2, kick]
    elif name == "cu-rwve":  # eq. 17
        transition, gain = [[1, step], [0, 1]], [values["sigma_v"] * step / 2, values["sigma_v"]]
    elif name == "cu-tcac":  # eq. 20, whose top right entry is printed with a wrong sign
        beta = values["beta_a"]
        push = Process.of(values["sigma_a"], beta, step)
        gained = -expm1(-beta * step) / beta
        transition = [[1, step, (step - gained) / beta], [0, 1, gained], [0, 0, push.keep]]
        gain = [push.kick * step**2 / 2, push.kick * step, push.kick]
    else:  # eq. 18 and 21
        beta = values["beta_v"]
        speed = Process.of(values["sigma_v"], beta, step)
        reach = -expm1(-beta * step) / beta if name == "cu-tcve" else step * speed.keep
        transition, gain = [[1, reach], [0, speed.keep]], [speed.kick * step, speed.kick]
    noise_root = np.kron(np.array(gain)[:, None], np.diag([1, 1, vertical]))
    return LinearMotion(np.kron(np.array(transition), np.eye(3)), noise_root)


def motion_model(name: str, step: float, vertical: float = VERTICAL, **changes: float) -> Motion:
    """Any model of PRESETS."""
    if not name.startswith("cl-"):
        return linear_motion(name, step, vertical, **changes)
    values = _parameters(name, changes)
    speed = Process.of(values["sigma_v"], values.get("beta_v"), step)
    if "sigma_phi" in values:
        turn = Process.of(values["sigma_phi"], values.get("beta_phi"), step)
    elif name == "cl-rwve-raac":
        turn = Process(0.0, values["sigma_a"])
    else:
        turn = Process.of(values["sigma_a"], values.get("beta_a"), step)
    return CurvilinearMotion(step, speed, turn, turns_by_acceleration="sigma_a" in values)


def _parameters(name: str, changes: Mapping[str, float]) -> dict[str, float]:
    preset = PRESETS[name]
    if unused := sorted(changes.keys() - preset.keys()):
        raise ValueError(f"motion {name!r} has no {unused[0]}. It takes {', '.join(preset)}.")
    return {**preset, **changes}
