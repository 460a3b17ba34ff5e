"""How healthy drives differ from the motor file, and the drive that is drawn for a case."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from isc_opt._documents import Table
from isc_opt._units import unit
from isc_opt.control.calibration import speed_bandwidth
from isc_opt.machine.parameters import Motor

_Share = Annotated[float, Field(ge=0, le=1), unit("")]
_Half = Annotated[float, Field(ge=0, le=0.5), unit("")]
_Small = Annotated[float, Field(ge=0, le=0.2), unit("")]
_Angle = Annotated[float, Field(ge=0, le=0.3), unit("rad")]


class Tolerances(Table):
    """The largest size of each imperfection, by the scenario's names, and the mix of sensors."""

    r_s: _Half = 0.2
    l_eq: _Half = 0.08
    l_q: _Half = 0.0
    lambda_pm: _Half = 0.04
    u_dc: _Half = 0.05
    current_offset: _Small = 0.003
    current_gain: _Small = 0.005
    angle_offset: Annotated[float, Field(ge=0, le=1), unit("rad")] = 0.02
    current_noise: _Small = 0.0025
    current_step: _Small = 0.001
    dead_time: _Small = 0.005
    angle_ripple: _Angle = 0.0
    # Together, these two reach an angle error of 0.02 rad at 2 theta_e.
    resolver_imbalance: _Small = 0.03
    resolver_quadrature: _Angle = 0.03
    resolver_offset: _Small = 0.005
    encoder_eccentricity: Annotated[float, Field(ge=0, le=0.1), unit("rad")] = 0.001
    encoder_counts: Annotated[int, Field(ge=4, le=2**30)] = 4096  # the fewest
    # Of the cases. Those with neither a resolver nor an encoder get the true speed.
    two_sensor_share: _Share = 0.3
    resolver_share: _Share = 0.3
    encoder_share: _Share = 0.3

    @model_validator(mode="after")
    def _one_position_sensor(self) -> Self:
        if self.resolver_share + self.encoder_share > 1 + 1e-9:
            raise ValueError(
                f"resolver_share ({self.resolver_share:g}) and encoder_share "
                f"({self.encoder_share:g}) must add up to 1 or less"
            )
        return self


_SIGNED = ("r_s", "l_eq", "l_q", "lambda_pm", "u_dc", "angle_offset")
_UNSIGNED = ("current_noise", "current_step", "dead_time", "angle_ripple")
_BY_PHASE = ("current_offset", "current_gain")
_TRACKING = (0.03, 0.15)  # the derived speed's bandwidth, rad/s, times T_s
_OVER_SPEED_LOOP = 5  # a slower speed estimate would make the speed loop ring


def log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _position_sensor(motor: Motor, most: Tolerances, random: np.random.Generator) -> dict[str, Any]:
    choice, errors = random.random(), random.uniform(-1, 1, 4)
    if choice >= most.resolver_share + most.encoder_share:
        return {}
    bandwidth = log_uniform(random, *_TRACKING) / motor.t_s
    tracking = "speed_pll_bandwidth" if random.random() < 0.5 else "speed_filter_bandwidth"
    speed = {tracking: max(bandwidth, _OVER_SPEED_LOOP * speed_bandwidth(motor))}
    if choice < most.resolver_share:
        return {
            "resolver_imbalance": float(most.resolver_imbalance * errors[0]),
            "resolver_quadrature": float(most.resolver_quadrature * errors[1]),
            "resolver_offset": (most.resolver_offset * errors[2:]).tolist(),
            **speed,
        }
    return {
        "encoder_counts": most.encoder_counts << int(random.integers(3)),
        "encoder_eccentricity": float(most.encoder_eccentricity * abs(errors[0])),
        **speed,
    }


def draw_drive(motor: Motor, most: Tolerances, random: np.random.Generator) -> dict[str, Any]:
    """A scenario's imperfections, and under "u_dc" the DC link's deviation."""
    return {
        **{key: getattr(most, key) * random.uniform(-1, 1) for key in _SIGNED},
        **{key: getattr(most, key) * random.random() for key in _UNSIGNED},
        **{key: (getattr(most, key) * random.uniform(-1, 1, 3)).tolist() for key in _BY_PHASE},
        "current_sensors": 2 if random.random() < most.two_sensor_share else 3,
        **_position_sensor(motor, most, random),
    }
