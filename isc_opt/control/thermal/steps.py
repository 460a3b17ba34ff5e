"""The background blocks of the thermal model, for one build."""

from isc_opt.blocks.wiring import Step, Steps
from isc_opt.control.build import Build
from isc_opt.control.thermal import limits, losses, temperatures


def warming_steps(build: Build) -> Steps:
    """They go before the winding's update."""
    return (temperatures.follow_warming, temperatures.warm_winding) if build.motor.thermal else ()


def thermal_steps(build: Build, limiting: bool) -> list[Step | Steps]:
    """The temperatures; and if `limiting`, the losses that they allow."""
    if not build.motor.thermal:
        return [temperatures.keep_temperatures]
    model = temperatures.check_thermometers, temperatures.integrate_heat
    allowing = (limits.allow_heat, limits.report_heat) if limiting else ()
    return [(*model, *allowing), losses.estimate_losses, temperatures.forecast_heat]
