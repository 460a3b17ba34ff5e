"""A campaign's options, and the scenario that it draws for each case."""

import hashlib
import json
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from isc_opt.campaigns.faults import KINDS, OTHER_FAULTS, draw_fault, verified_cases
from isc_opt.campaigns.tolerances import Tolerances, draw_drive
from isc_opt.machine.fault import HEALTHY
from isc_opt.machine.parameters import Motor
from isc_opt.references.problem import Strategy
from isc_opt.references.trajectories import speed_limit
from isc_opt.simulation.heating import as_in_the_file
from isc_opt.simulation.scenario import Scenario, load_scenario

_SPEED_MODE_SHARE = 0.25  # of the cases
_NO_LOAD_SHARE = 0.1  # of the healthy and the shorted cases
_SPEEDS = (1 / 3, 1.3)  # of base speed
_LEAST_TORQUE = 0.2  # of the rated one: the other faults show only in a current that flows
_HASHED_CASES = 200  # enough to hold every kind

_speed_limit = lru_cache(maxsize=8)(speed_limit)


def default_duration(motor: Motor) -> float:
    """s. A slow motor needs more than a second to settle before and after its fault."""
    return max(1.0, float(f"{3 * verified_cases(motor).hold:.2g}"))


@dataclass(frozen=True)
class Plan:
    """All that a case depends on, besides its number."""

    motor: Motor
    strategy: Strategy
    controller: Literal["casadi", "c"]
    duration: float  # s
    seed: int
    tolerances: Tolerances
    kinds: tuple[str, ...] = tuple(KINDS)

    def to_dict(self) -> dict[str, Any]:
        keys = {key: value for key, value in vars(self).items() if key != "motor"}
        return keys | {
            "motor_hash": self.motor.hash,
            "tolerances": dict(self.tolerances),
            "kinds": list(self.kinds),
        }

    def draw_hash(self) -> str:
        """Identifies how cases are drawn, whatever the last bits of this machine's maths."""
        text = json.dumps([self._draw(number) for number in range(_HASHED_CASES)])
        rounded = json.loads(text, parse_float=lambda digits: f"{float(digits):.5g}")
        return hashlib.sha256(json.dumps(rounded, sort_keys=True).encode()).hexdigest()[:16]

    def _random(self, number: int, part: int) -> np.random.Generator:
        """Each part of a case has its own, so that a change to one leaves the others."""
        return np.random.default_rng([self.seed, number, part])

    def kind(self, number: int) -> str:
        shares = np.array([KINDS[name].share for name in self.kinds])
        return self.kinds[self._random(number, 0).choice(len(shares), p=shares / shares.sum())]

    def _duty_cycle(self, kind: str, random: np.random.Generator) -> dict[str, Any]:
        """A flying start, a change of speed and two torque steps."""
        motor, end = self.motor, self.duration
        speed_mode = random.random() < _SPEED_MODE_SHARE
        # In speed mode the load must stay within reach, or the speed would collapse.
        fastest, most = (0.9, 0.35) if speed_mode else (_SPEEDS[1], 1.1)
        # Past its speed limit, not even the healthy drive has control of the current.
        room = 0.95 * (1 - self.tolerances.u_dc) / (1 + self.tolerances.lambda_pm)
        top = min(
            fastest * motor.omega_scale, motor.omega_e_max, room * _speed_limit(motor, HEALTHY)
        )
        speeds = random.uniform(min(_SPEEDS[0] * motor.omega_scale, top), top, 2)
        first, last = (speeds * random.choice([-1, 1])).tolist()
        torques = random.uniform(-most, most, 3)
        if kind in OTHER_FAULTS:
            torques[-1] = np.copysign(random.uniform(_LEAST_TORQUE, most), torques[-1])
        elif random.random() < _NO_LOAD_SHARE:
            torques[-1] = 0.0
        levels = np.repeat(torques * motor.torque_rated, 2)[:-1]
        steps = np.column_stack([end * np.array([0, 0.1, 0.1, 0.3, 0.3]), levels]).tolist()
        keys = {"load": steps} if speed_mode else {"mode": "torque", "torque": steps}
        return {"omega_e": [[0.1 * end, first], [0.25 * end, last]], **keys}

    def _draw(self, number: int) -> dict[str, Any]:
        motor, kind = self.motor, self.kind(number)
        off = draw_drive(motor, self.tolerances, self._random(number, 1))
        sensors = off["current_sensors"]
        return {
            "name": f"case-{number:06d}",
            "duration": self.duration,
            "u_dc": motor.u_dc * (1 + off.pop("u_dc")),
            "imperfections": off,
            **self._duty_cycle(kind, self._random(number, 2)),
            "fault": draw_fault(motor, kind, self.duration, sensors, self._random(number, 3)),
            "seed": int(self._random(number, 4).integers(1 << 31)),
        }

    def scenario(self, number: int) -> Scenario:
        options: dict[str, Any] = {"strategy": self.strategy, "controller": self.controller}
        options["thermal"] = as_in_the_file(self.motor)
        return load_scenario(self._draw(number) | options)
