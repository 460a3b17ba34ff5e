"""What a campaign varies, and the scenario that it draws for each case."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from isc_opt._documents import Table
from isc_opt._units import unit
from isc_opt.machine.fault import HEALTHY, PHASES, Fault, fault_loop
from isc_opt.machine.parameters import Motor
from isc_opt.references.problem import Strategy
from isc_opt.references.trajectories import speed_limit
from isc_opt.simulation.scenario import Scenario, load_scenario
from isc_opt.verification.cases import derive_cases

_SHORTED_SHARE, _SPEED_MODE_SHARE = 0.7, 0.25  # of the cases
_SPEEDS = (1 / 3, 1.3)  # of base speed

_Half = Annotated[float, Field(ge=0, le=0.5), unit("")]
_Small = Annotated[float, Field(ge=0, le=0.2), unit("")]

_cases = lru_cache(maxsize=8)(derive_cases)
_speed_limit = lru_cache(maxsize=8)(speed_limit)


class Tolerances(Table):
    """The largest size of each imperfection, by the scenario's names."""

    r_s: _Half = 0.2
    l_eq: _Half = 0.08
    l_q: _Half = 0.0
    lambda_pm: _Half = 0.04
    u_dc: _Half = 0.05
    current_offset: _Small = 0.003
    current_gain: _Small = 0.005
    angle_offset: Annotated[float, Field(ge=0, le=1), unit("rad")] = 0.02
    # These have no sign.
    current_noise: _Small = 0.0025
    current_step: _Small = 0.001
    dead_time: _Small = 0.005
    angle_ripple: Annotated[float, Field(ge=0, le=0.3), unit("rad")] = 0.0


_UNSIGNED = ("current_noise", "current_step", "dead_time", "angle_ripple")
_BY_PHASE = ("current_offset", "current_gain")


def default_duration(motor: Motor) -> float:
    """s. A slow motor needs more than a second to settle before and after its short."""
    return max(1.0, float(f"{3 * _cases(motor).hold:.2g}"))


@dataclass(frozen=True)
class Plan:
    """All that a case depends on, besides its number."""

    motor: Motor
    strategy: Strategy
    controller: Literal["casadi", "c"]
    duration: float  # s
    seed: int
    tolerances: Tolerances

    def to_dict(self) -> dict[str, Any]:
        keys = {key: value for key, value in vars(self).items() if key != "motor"}
        return keys | {"motor_hash": self.motor.hash, "tolerances": dict(self.tolerances)}

    def _short(self, random: np.random.Generator) -> dict[str, Any]:
        """From the verification's mildest short to twice its worst, with any sigma that allows."""
        motor, cases = self.motor, _cases(self.motor)
        loop = fault_loop(motor, Fault(cases.sigma, np.array(cases.r_sc)))
        sizes = loop.mu * loop.conductance
        size = np.exp(random.uniform(np.log(sizes.min()), np.log(2 * sizes.max())))
        sigma = cases.sigma ** random.uniform(0, 1.5)
        bare = fault_loop(motor, Fault(sigma))
        return {
            "t": self.duration * random.uniform(0.4, 0.55),
            "phase": PHASES[random.integers(3)],
            "sigma": sigma,
            "r_sc": max(float(bare.mu * (bare.mu / size - 1 / bare.conductance)), 0.0),
        }

    def scenario(self, number: int) -> Scenario:
        """A flying start, a change of speed and two torque steps; then maybe a short."""
        motor, end, random = self.motor, self.duration, np.random.default_rng([self.seed, number])
        off: dict[str, Any] = {}
        for key, size in self.tolerances:
            values = size * random.uniform(0 if key in _UNSIGNED else -1, 1, 3)
            off[key] = values.tolist() if key in _BY_PHASE else float(values[0])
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
        torques = random.uniform(-most, most, 3) * motor.torque_rated
        steps = np.column_stack(
            [end * np.array([0, 0.1, 0.1, 0.3, 0.3]), np.repeat(torques, 2)[:-1]]
        )
        keys = (
            {"load": steps.tolist()} if speed_mode else {"mode": "torque", "torque": steps.tolist()}
        )
        return load_scenario(
            {
                "name": f"case-{number:06d}",
                "duration": end,
                "omega_e": [[0.1 * end, first], [0.25 * end, last]],
                "u_dc": motor.u_dc * (1 + off.pop("u_dc")),
                "strategy": self.strategy,
                "controller": self.controller,
                "seed": int(random.integers(1 << 31)),
                "fault": [self._short(random)] if random.random() < _SHORTED_SHARE else [],
                "imperfections": off,
                **keys,
            }
        )
