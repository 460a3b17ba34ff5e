"""The blocks of the thermal model, for one build."""

from collections.abc import Callable

from isc_opt.blocks.records import Record
from isc_opt.blocks.schedule import BACKGROUND_TASK
from isc_opt.blocks.wiring import Every
from isc_opt.control.build import Build
from isc_opt.control.thermal import braking, limits, losses, temperatures


def warming_steps(build: Build, slot: int) -> tuple[Every, ...]:
    """They go before the winding's update, in its `slot`."""
    steps = temperatures.follow_warming, temperatures.warm_winding
    return (Every(BACKGROUND_TASK, slot, steps),) if build.motor.thermal else ()


def thermal_steps(build: Build, limiting: bool) -> tuple[Callable[..., Record] | Every, ...]:
    """The temperatures; and if `limiting`, the losses that they allow."""
    if not build.motor.thermal:
        return (Every(BACKGROUND_TASK, 0, (temperatures.keep_temperatures,)),)
    model = temperatures.check_thermometers, temperatures.integrate_heat
    allowing = (
        (limits.allow_heat, limits.report_heat, braking.find_braking_load) if limiting else ()
    )
    return (
        losses.fit_waveform,
        Every(BACKGROUND_TASK, 1, (*model, *allowing)),  # the slot of the first step
        Every(BACKGROUND_TASK, 11, (losses.estimate_losses,)),
        Every(BACKGROUND_TASK, 15, (temperatures.forecast_heat,)),
    )
