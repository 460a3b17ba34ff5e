"""The steady state of an unbalanced current, with the short and the winding as they are estimated.

Along the short's axis the fault-free current is that of a balanced drive at a = i_p + i_n, and
across it at b = i_p - i_n. Only the voltage along the axis drives the short.
"""

from dataclasses import dataclass
from functools import reduce

from isc_opt._maths import ONE, TINY, ZERO, Real, Vec, maximum, sqrt
from isc_opt.blocks.records import Record, signal, vector
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration
from isc_opt.control.records.diagnosis import Diagnosis
from isc_opt.control.records.estimation import Winding
from isc_opt.control.records.fast import Measurement
from isc_opt.machine.admittance import conductance_of_g_f, third_over_first
from isc_opt.machine.connection import Connection, line_axes
from isc_opt.machine.discrete import hold_gain
from isc_opt.machine.magnetics import Inductance


@dataclass
class Circuit(Record):
    """The winding and the short at the present speed."""

    r_s: Real = signal("ohm", "Estimated R_s", start=1.0)
    x_d: Real = signal("ohm", "Voltage for each ampere of nominal flux over L_eq, along d")
    x_q: Real = signal("ohm", "The same along q")
    emf: Vec = vector("V", "Back-EMF")
    admittance: Vec = vector("S", "The short's share of the samples, over the voltage")
    conductance: Real = signal("S", "Twice the short's loss, over the squared voltage")
    direct: Vec = vector("", "Where L_f swings, direct u + mirrored conj(u) acts in place of u")
    mirrored: Vec = vector("", "The same")
    third: Real = signal("", "Third harmonic of the short's current, over the first")

    @property
    def impedance(self) -> Vec:
        """Ohm, of the winding."""
        return Vec(self.r_s, 0.5 * (self.x_d + self.x_q))

    def u_a(self, i_a: Vec, flux_p: Vec, flux_n: Vec) -> Vec:
        """V, along the short's axis."""
        own = Vec(flux_p.re * self.x_d, flux_p.im * self.x_q)
        return i_a * self.r_s + (own + flux_n * (0.5 * (self.x_d + self.x_q))).times_j() + self.emf

    def driving(self, i_a: Vec, flux_p: Vec, flux_n: Vec, build: Build) -> Vec:
        """V: the voltage that would drive the short's current through a constant L_f."""
        u = self.u_a(i_a, flux_p, flux_n)
        return self.direct * u + self.mirrored * u.conj() if build.cancels_ripple else u


def describe_circuit(
    diagnosis: Diagnosis, winding: Winding, measurement: Measurement, cal: Calibration, build: Build
) -> Circuit:
    """Eq. (2) gives the admittance to a held voltage, whose fundamental is half a period behind.

    Y = theta_2 / (1 - theta_1 exp(-j omega_e T_s)) exp(-j omega_e T_s / 2)
    """
    omega_e, r_s = measurement.omega_e, cal.r_s * winding.r_s
    of_d, of_q = winding.flux_factors(cal) if build.motor.salient else (winding.l_eq,) * 2
    held = measurement.half_turn.conj() * (1 / hold_gain(omega_e, cal.t_s))
    conductance = conductance_of_g_f(diagnosis.g_f, omega_e, r_s, cal.l_eq * winding.l_eq)
    direct, mirrored, third = ONE, ZERO, ZERO
    if build.cancels_ripple:  # by harmonic balance, as in `loop_currents`
        reactance, leak = measurement.difference * diagnosis.theta_1, 1 - diagnosis.theta_1
        loop, swing = reactance + Vec(leak, 0.0), reactance * (0.5 * cal.l_f_swing)
        third = third_over_first(reactance, leak, cal.l_f_swing)
        whole = loop + swing * third
        scale = loop * (1 / (whole.abs2() - swing.abs2() + TINY))
        direct, mirrored = whole.conj() * scale, -swing * scale * measurement.turn
    return Circuit(
        r_s=r_s,
        x_d=omega_e * cal.l_eq * of_d,
        x_q=omega_e * cal.l_eq * of_q,
        emf=winding.flux.times_j() * (omega_e * cal.lambda_pm),
        admittance=diagnosis.admittance(measurement.difference) * held,
        conductance=conductance * (1 + third.abs2()),
        direct=direct,
        mirrored=mirrored,
        third=third.abs(),
    )


def current_per_flux(inductance: Inductance, cal: Calibration, build: Build) -> tuple[Real, Real]:
    """A flux of negative sequence, over L_eq, makes a current of it, and a third harmonic."""
    if not build.motor.salient:
        return 1.0, 0.0
    l_d, l_q, l_dq = inductance
    scale = cal.l_eq / (l_d * l_q - l_dq * l_dq)
    return 0.5 * (l_d + l_q) * scale, Vec(0.5 * (l_d - l_q), l_dq).abs() * scale


def line_currents(i_p: Vec, i_n: Vec, x: Vec, connection: Connection) -> list[Vec]:
    """A: t cos g - j b sin g, for each line at the angle g from the short's axis."""
    t, b = i_p + i_n + x, i_p - i_n
    return [t * axis.re - b.times_j() * axis.im for axis in line_axes(connection)]


def phase_peak(i_p: Vec, i_n: Vec, x: Vec, third: Real, connection: Connection) -> Real:
    """A. A third harmonic is taken to add at the crest."""
    lines = line_currents(i_p, i_n, x, connection)
    return sqrt(reduce(maximum, (i.abs2() for i in lines))) + third
