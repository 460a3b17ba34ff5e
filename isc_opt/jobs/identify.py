"""A motor file, fitted to a healthy log."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from isc_opt._errors import InputError
from isc_opt._files import check_writable, write_files
from isc_opt._native import one_at_a_time
from isc_opt.jobs._arguments import MotorLike, Place, Progress
from isc_opt.jobs._logs import LogLike, recording_of
from isc_opt.logs.balance import PARAMETERS
from isc_opt.logs.checks import Given
from isc_opt.logs.findings import findings
from isc_opt.logs.fitting import Fitted, fit_parameters
from isc_opt.logs.recording import Recording
from isc_opt.logs.replay import replay
from isc_opt.machine.motor_file import load_motor, parse_motor
from isc_opt.machine.motor_text import format_motor
from isc_opt.machine.parameters import Motor
from isc_opt.machine.speeds import speed_text, to_rpm

# Each value's unit, and what a log needs to tell it.
_VALUES = {
    "r_s": ("ohm", "two or more loads, best at a low speed"),
    "l_d": ("H", "two or more values of i_d, as from field weakening"),
    "l_q": ("H", "two or more loads at speed"),
    "lambda_pm": ("Wb", "two or more speeds"),
    "dead_time": ("of the period", "two or more loads, each at a low and a high speed"),
}
_COVERAGE = 2.0  # standard deviations, for 95 %
# A value that is less certain than this would be no better than a datasheet's, and is not given.
_USEFUL = {"r_s": 0.25, "l_d": 0.2, "l_q": 0.2, "lambda_pm": 0.06, "dead_time": 0.5}
_SMALL_DEAD_TIME = 0.003  # of the period: an uncertainty that is useful even of zero
_OFFSET_SPREAD, _GIVEN_OFFSET_SPREAD = 0.2, 0.01  # rad
_MISFIT = 0.02  # of the voltage
_BEFORE_ALARM = 0.8  # of the time until an alarm: a fault is there before it is found
_SALIENT = 0.05  # the least difference of L_d and L_q that makes a round motor salient


@dataclass(frozen=True)
class Estimate:
    """Both numbers are None if the log cannot tell the value."""

    value: float | None
    uncertainty: float | None  # half the width of the 95 % interval
    unit: str
    needs: str  # what a log must hold to tell it

    def __str__(self) -> str:
        if self.value is None:
            return f"this log cannot tell it. That takes {self.needs}"
        return f"{self.value:.4g} +- {self.uncertainty:.2g} {self.unit}"


@dataclass(frozen=True)
class Identification:
    motor: Motor  # with the fitted values; the others are the given motor's
    estimates: dict[str, Estimate]  # r_s, l_d, l_q, lambda_pm and dead_time
    omega_e: tuple[float, float]  # rad/s: the lowest and highest speed of the log
    rpm: tuple[float, float]  # the same, of the shaft
    misfit: float  # the share of the voltage that the fit leaves
    warnings: tuple[str, ...]  # reasons not to trust the values
    notes: tuple[str, ...]  # what the checks of the log's reading found
    columns: dict[str, str]  # the column that each signal came from
    text: str = field(repr=False)  # the motor file

    def to_dict(self) -> dict[str, Any]:
        """Each estimate by its name, and all but the motor and its text."""
        rest = ("omega_e", "rpm", "misfit", "warnings", "notes", "columns")
        estimates = {name: asdict(estimate) for name, estimate in self.estimates.items()}
        untold = [name for name, estimate in self.estimates.items() if estimate.value is None]
        return {**estimates, "undetermined": untold, **{name: getattr(self, name) for name in rest}}


def _estimates(fit: Fitted) -> dict[str, Estimate]:
    estimates = {}
    for name, (unit, needs) in _VALUES.items():
        value, uncertainty = fit.values[name], _COVERAGE * fit.deviations[name]
        told = uncertainty < max(_USEFUL[name] * value, _SMALL_DEAD_TIME * (name == "dead_time"))
        estimates[name] = Estimate(
            value if told else None, uncertainty if told else None, unit, needs
        )
    return estimates


def _motor_text(motor: Motor, estimates: dict[str, Estimate], speeds: str) -> str:
    told = {k: (e.value, e.uncertainty) for k, e in estimates.items() if e.value and e.uncertainty}
    inductances = [told[key] for key in ("l_d", "l_q") if key in told]
    remarks = {key: f"not fitted: {estimates[key]}" for key in PARAMETERS}
    remarks |= {key: f"fitted: {estimates[key]}" for key in told}
    values = {key: told[key][0] for key in PARAMETERS if key in told}
    if inductances and not motor.salient:
        sizes, widths = np.array(inductances).T
        if np.ptp(sizes) <= max(math.hypot(*widths), _SALIENT * sizes.mean()):
            values |= dict.fromkeys(("l_d", "l_q"), float(np.average(sizes, weights=widths**-2)))
            remarks |= {
                k: f"l_d and l_q are kept equal. Alone, {estimates[k]}" for k in ("l_d", "l_q")
            }
    fitted = replace(motor, **{key: float(f"{value:.4g}") for key, value in values.items()})  # type: ignore[arg-type]
    return (
        f"# Fitted to a log from {speeds}. Each +- is a 95 % interval.\n"
        f"# The dead time, which the firmware learns by itself: {estimates['dead_time']}.\n"
    ) + format_motor(fitted, remarks)


def _result(motor: Motor, log: Recording, fit: Fitted, warnings: list[str]) -> Identification:
    estimates = _estimates(fit)
    low, high = (to_rpm(speed, motor.pole_pairs) for speed in fit.speeds)
    speeds = " to ".join(map(speed_text, fit.speeds, (low, high)))
    text = _motor_text(motor, estimates, speeds)
    if fit.misfit > _MISFIT:
        warnings.append(
            f"The best fit leaves {100 * fit.misfit:.0f} % of the voltage, so no constant values "
            "describe this log well. The motor may saturate or warm up, or a signal may be misread."
        )
    return Identification(
        motor=parse_motor(text.encode(), "the fitted motor"),
        estimates=estimates,
        omega_e=fit.speeds,
        rpm=(low, high),
        misfit=fit.misfit,
        warnings=(*log.remarks.warnings, *warnings),
        notes=tuple(log.remarks.notes),
        columns=log.columns,
        text=text,
    )


def _check_out(out: Place, *inputs: object) -> None:
    """Refuse a path that cannot be written, or that is one of the job's own inputs."""
    check_writable(Path(out), folder=False)
    for path in (Path(each) for each in inputs if isinstance(each, str | PathLike)):
        if path.exists() and Path(out).exists() and path.samefile(out):
            raise InputError(f"{out} is an input, and is left as it is; name another file")


@one_at_a_time
def identify(
    motor: MotorLike,
    log: LogLike,
    *,
    out: Place | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    angle_offset: float | None = None,
    voltage_delay: float | None = None,
    voltage_advance: float | None = None,
    period: float | None = None,
    progress: Progress | None = None,
) -> Identification:
    """Fit R_s, L_d, L_q, the magnet flux and the dead time to a healthy log.

    `motor` gives the pole pairs and the drive; its other values may be rough. `out` names the
    motor file to write. The log and its options are those of `diagnose`.
    """
    if out is not None:
        _check_out(out, motor, log)
    motor, report = load_motor(motor), progress or (lambda message, share: None)
    if motor.flux_map:
        raise InputError(
            f"{motor.name}: identify fits two inductances, which a flux_map replaces. Give rough "
            "values of l_d, l_q and lambda_pm in its place"
        )
    given = Given(angle_offset, voltage_delay, voltage_advance)
    recording = recording_of(
        log,
        motor,
        columns,
        units,
        given,
        period,
        lambda share: report("Reading the log", 0.6 * share),
    )
    spread = _OFFSET_SPREAD + abs(recording.reading.angle_offset)
    spread = spread if angle_offset is None else _GIVEN_OFFSET_SPREAD
    result = _result(
        motor, recording, fit_parameters(motor, recording, len(recording.t), spread), []
    )

    trace, _ = replay(result.motor, recording, lambda share: report("Checking", 0.6 + 0.4 * share))
    if fault := next(findings(result.motor, trace), None):
        end = int(_BEFORE_ALARM * np.searchsorted(recording.t, fault.t_detect))
        seen = f"The log is not healthy: {str(fault).splitlines()[0]}"
        try:
            fit = fit_parameters(motor, recording, end, spread)
        except InputError as error:
            raise InputError(f"{seen} Before that, {error}") from None
        result = _result(
            motor, recording, fit, [f"{seen} It was used up to {recording.t[end]:.6g} s."]
        )
    if out is not None:
        write_files(Path(out).parent, {Path(out).name: result.text})
    return result
