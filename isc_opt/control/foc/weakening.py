"""The field-weakening controller: the voltage that the references may plan with."""

from isc_opt._maths import both, clip, maximum, minimum, saturate, where
from isc_opt.blocks.wiring import Task
from isc_opt.control.calibration import Calibration
from isc_opt.control.records.diagnosis import Probe
from isc_opt.control.records.fast import Applied, Measurement
from isc_opt.control.records.loops import CurrentLoop, Weakening
from isc_opt.control.references.optimum import Optimum

_TRIM_MIN, _TRIM_MAX = -0.6, 0.3


def weaken_field(
    last: Weakening,
    loop: CurrentLoop,
    reference: Optimum,
    applied: Applied,
    probe: Probe,
    measurement: Measurement,
    cal: Calibration,
    task: Task,
) -> Weakening:
    """Trim the planned voltage until the real motor needs just what the DC link gives.

    Acting on the voltage, not on i_d_h, keeps the loop gain near one from base speed to MTPV.

    trim += rate (1 - |u| / u_max)
    """
    u_max = cal.voltage_gain * measurement.u_dc
    # Ripple that clips lowers the mean voltage; a step that clips must not drag the trim far.
    spare = 1 - (loop.u_steady + minimum(loop.shortfall, 0.05 * u_max)) / u_max
    rate = task.period * cal.weakening_rate
    trim = last.trim + where(applied.known, rate * saturate(spare, 0.5), 0.0)
    # Off the limit, spare voltage says nothing about the model, so it earns no credit.
    ceiling = where(
        both(reference.on_voltage_limit, probe.i_d >= 0), _TRIM_MAX, maximum(last.trim, 0.0)
    )
    return Weakening(trim=clip(trim, _TRIM_MIN, ceiling))
