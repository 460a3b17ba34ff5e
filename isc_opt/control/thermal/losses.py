"""The losses that heat the winding and its shorted turns, from the drive's estimates."""

from dataclasses import dataclass, replace

from isc_opt._maths import Real, Vec, absolute, low_pass, maximum, minimum, where
from isc_opt.blocks.records import Record, signal, vector
from isc_opt.blocks.wiring import Task
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.estimation.flux_map import magnetics_near
from isc_opt.control.records.diagnosis import Diagnosis
from isc_opt.control.records.estimation import Currents, Interval, Tangent, Winding
from isc_opt.control.records.fast import Measurement
from isc_opt.control.records.mitigation import Governed
from isc_opt.machine import steady
from isc_opt.machine.magnetics import LocalMagnetics
from isc_opt.machine.parameters import Machine
from isc_opt.machine.thermal import Losses, LossForm, ShortedTurns

_GAIN_PER_RADIAN, _LARGEST_GAIN = 0.3, 0.05
_LEAST_LOSS = 0.02  # of the loss at I_max: under it, a ratio of two losses says nothing


@dataclass
class Waveform(Record):
    """i_h in dq: mean + cosine cos 2 (theta_e + phi) + sine sin 2 (theta_e + phi)."""

    mean: Vec = vector("A", "Its mean")
    cosine: Vec = vector("A", "Its ripple, which plain FOC and the harmonic strategy leave")
    sine: Vec = vector("A", "The same, a quarter of its period later")
    square: Real = signal("A^2", "Mean of |i_h|^2, with all that this fit misses")


def fit_waveform(
    last: Waveform,
    currents: Currents,
    diagnosis: Diagnosis,
    measurement: Measurement,
    cal: Calibration,
) -> Waveform:
    """Least mean squares, at the pace of the rotor. Near standstill, the mean takes it all.

    mean += gain error, cosine += 2 gain error cos, sine += 2 gain error sin
    """
    i_h = currents.i_h * measurement.rotor.conj()
    phase = measurement.rotor * diagnosis.axis.conj()
    twice = phase * phase
    error = i_h - last.mean - last.cosine * twice.re - last.sine * twice.im
    gain = minimum(_GAIN_PER_RADIAN * cal.t_s * absolute(measurement.omega_e), _LARGEST_GAIN)
    mean_gain = maximum(gain, 3 * cal.t_s / cal.tau_guard)
    kept = where(diagnosis.shorted, 1 + gain - mean_gain, 0.0)
    return Waveform(
        mean=last.mean + error * mean_gain,
        cosine=(last.cosine + error * (2 * gain * twice.re)) * kept,
        sine=(last.sine + error * (2 * gain * twice.im)) * kept,
        square=low_pass(last.square, i_h.abs2(), mean_gain),
    )


@dataclass
class HeatSources(Record):
    """The hottest short that fits the estimates, and its losses."""

    r_s: Real = signal("ohm", "Estimated R_s", start=1.0)
    conductance: Real = signal("S", "mu / R_f")
    tau_f: Real = signal("s", "L_f / R_f")
    copper: Real = signal("", "Share of R_f that is not R_sc")
    contact: Real = signal("S", "Loss in R_sc over the turns' share of the copper, for 1 V^2")
    p_res: Real = signal("W", "Resistive loss")
    p_hot: Real = signal("W", "Loss in the shorted turns and R_sc, over their share of the copper")
    steady_ratio: Real = signal("", "The steady heat over what the references expect", start=1.0)
    hot_ratio: Real = signal("", "p_hot over what the references expect", start=1.0)
    r_s_then: Real = signal("ohm", "R_s when the short was last identified; 0 if not known")

    @property
    def losses(self) -> Losses:
        return Losses(self.p_res, self.p_hot)

    @property
    def turns(self) -> ShortedTurns:
        return ShortedTurns(self.r_s, self.conductance, self.tau_f, self.copper, self.contact)


def limited_forms(
    turns: ShortedTurns, omega_e: Real, cal: Calibration
) -> tuple[LossForm, LossForm]:
    """The two losses that the references keep down, as forms of the nominal motor's voltage.

    The steady heat sets the temperature at which the turns settle, and p_hot how fast they warm.
    """
    p_res, p_hot = (form.behind(turns.r_s - cal.r_s) for form in turns.forms(omega_e))
    # At rest, a bolted short has no p_hot at any current. A trace of p_res keeps the form convex.
    return p_res.toward(p_hot, minimum(cal.thermal.hot_weight, 0.99)), p_res.toward(p_hot, 0.99)


def across_weight(r_s: Real, cal: Calibration) -> Real:
    """Ohm: the steady heat of a current across the short's axis, which the turns do not carry."""
    return 0.75 * r_s * (1 - minimum(cal.thermal.hot_weight, 0.99))


def _in_the_phase(mean: Vec, cosine: Vec, sine: Vec) -> tuple[Vec, Vec]:
    """The first and the third harmonic along the short's axis, of a waveform in dq."""
    return mean + (cosine + sine.times_j()).conj() * 0.5, (cosine - sine.times_j()) * 0.5


def _flux(
    wave: Waveform, winding: Winding, magnetics: LocalMagnetics, cal: Calibration
) -> tuple[Vec, Vec]:
    """Those harmonics of the flux, Wb. At low speed, dead time would spoil the voltage's."""
    magnet, inductance = Vec(cal.lambda_pm, 0.0), magnetics.inductance(wave.mean)
    along_d, along_q = winding.flux_factors(cal)
    ripple = inductance.flux_change(wave.cosine), inductance.flux_change(wave.sine)
    mean, cosine, sine = (
        Vec(part.re * along_d, part.im * along_q)
        for part in (magnetics.flux(wave.mean) - magnet, *ripple)
    )
    return _in_the_phase(mean + magnet * winding.flux.re, cosine, sine)


def _hottest_short(
    diagnosis: Diagnosis, r_s: Real, r_s_then: Real, machine: Machine, cal: Calibration
) -> ShortedTurns:
    """The estimates hold at low speed, while the copper of the fault loop goes on warming."""
    conductance = 1.5 * diagnosis.theta_2 / (1 - diagnosis.theta_1)
    tau_f, then = cal.t_s * diagnosis.periods, where(r_s_then > 0, r_s_then, r_s)
    copper = ShortedTurns.of(machine, then, conductance, tau_f, cal.least_mu).copper
    fall = 1 / (1 + copper * (r_s / then - 1))
    return ShortedTurns.of(machine, r_s, conductance * fall, tau_f * fall, cal.least_mu)


def estimate_losses(
    last: HeatSources,
    wave: Waveform,
    governed: Governed,
    diagnosis: Diagnosis,
    winding: Winding,
    interval: Interval,
    measurement: Measurement,
    cal: Calibration,
    build: Build,
    task: Task,
    tangent: Tangent | None = None,
) -> HeatSources:
    """sigma and R_sc cannot be told apart, so take R_sc = 0, or one turn if that would be less.

    p_hot = 1.5 R_s |i - copper u / (R_s (1 + j omega_e tau_f))|^2 + the loss in R_sc / share

    It is summed over the first and third harmonic of the shorted phase.
    """
    machine = replace(build.machine(cal), magnetics=magnetics_near(tangent, cal, build))
    omega_e, r_s = measurement.omega_e, cal.r_s * winding.r_s
    r_s_then = where(interval.observable, r_s, last.r_s_then)
    turns = _hottest_short(diagnosis, r_s, r_s_then, machine, cal)

    currents = _in_the_phase(wave.mean, wave.cosine, wave.sine)
    fluxes = _flux(wave, winding, machine.magnetics, cal)
    p_loop = p_hot = 0.0
    for order, i, flux in zip((1, 3), currents, fluxes, strict=True):
        u = i * r_s + flux.times_j() * (order * omega_e)
        whole, hot = turns.forms(order * omega_e)
        p_loop, p_hot = p_loop + whole.uu * u.abs2(), p_hot + hot.at(i, u)
    if build.motor.salient:
        p_loop, p_hot = p_loop * diagnosis.loss_ratio, p_hot * diagnosis.loss_ratio
    fitted = wave.mean.abs2() + 0.5 * (wave.cosine.abs2() + wave.sine.abs2())
    p_res, missed = 1.5 * r_s * fitted + p_loop, 1.5 * r_s * (wave.square - fitted)

    # The references know only the nominal motor and their own plan. These ratios add the rest.
    i_n, least = governed.i_n * (1 - governed.tabled), _LEAST_LOSS * r_s * cal.i_max**2
    u_n = i_n * cal.r_s + governed.flux_n.times_j() * (omega_e * cal.l_eq * (1 - governed.tabled))
    a, u_a = wave.mean + i_n, steady.voltage(machine, wave.mean, omega_e) + u_n
    steady_form, hot_form = limited_forms(turns, omega_e, cal)
    expected = steady_form.at(a, u_a) - 4 * across_weight(r_s, cal) * wave.mean.dot(i_n)
    whole = 1.5 * r_s * (wave.mean.abs2() + i_n.abs2()) + p_loop
    expected = expected + (governed.fade - governed.tabled) * maximum(whole - expected, 0.0)
    steady_ratio = (cal.thermal.steady_heat(Losses(p_res, p_hot)) + least) / (expected + least)
    hot_ratio = (p_hot + least) / (hot_form.at(a, u_a) + least)
    # The fit lags the plan, and a ratio that jumped with each move would feed that move.
    rate = minimum(task.period * cal.t_s / cal.tau_guard, 1.0)
    ratios = (
        low_pass(last.steady_ratio, steady_ratio, rate),
        low_pass(last.hot_ratio, hot_ratio, rate),
    )
    return HeatSources(*turns, p_res + missed, p_hot + missed, *ratios, r_s_then)
