"""The winding's thermal model."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Thermal:
    """The parameters of the thermal model."""

    r_th: float  # K/W, from the winding to the coolant
    c_th: float  # J/K, of the winding
    tau_hot: float  # s, in which a few turns even out with the rest
    t_coolant: float  # degrees Celsius
    t_max: float  # degrees Celsius
