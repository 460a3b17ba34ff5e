"""The simulated drive of one scenario: the numbers that its hardware equations run on."""

import math
from dataclasses import replace
from pathlib import Path

import casadi as ca
import numpy as np

from isc_opt._errors import InputError
from isc_opt._maths import ZERO, Array, Vec
from isc_opt.blocks.records import flatten, initial, leaves
from isc_opt.control.interface import Bridge
from isc_opt.machine import steady
from isc_opt.machine.fault import HEALTHY
from isc_opt.machine.flux_map import FluxMap, load_flux_map
from isc_opt.machine.parameters import Motor
from isc_opt.simulation import hardware, heating, inverter
from isc_opt.simulation.fault_step import NO_FAULT, FaultStep
from isc_opt.simulation.plant import LEGS, Machine
from isc_opt.simulation.scenario import Imperfections, Scenario
from isc_opt.simulation.signals import Settings, State, Structure

_DEAD_TIME_WIDTH = 0.005  # of I_max: ripple and stray capacitance soften the sign of a current
_FRICTION_WIDTH = 0.01  # of base speed
_BRIDGE, _T_WINDING = map([leaf.path for leaf in leaves(State)].index, ("bridge", "t_winding"))


def with_map(motor: Motor, flux_map: FluxMap) -> Motor:
    """With the magnet's flux and the two inductances that the map has."""
    values = flux_map.linear_values
    l_d, l_q, lambda_pm = (values[key] for key in ("l_d", "l_q", "lambda_pm"))
    return replace(motor, flux_map=flux_map, l_d=l_d, l_q=l_q, lambda_pm=lambda_pm)


def with_plant_map(motor: Motor, scenario: Scenario) -> tuple[Motor, Scenario]:
    """Move a scenario's flux map into the motor, so that its file is read only once."""
    off = scenario.imperfections
    if not off.flux_map:
        return motor, scenario
    flux_map = load_flux_map(Path(off.flux_map), off.flux_map_values, motor.pole_pairs, motor.i_max)
    mapped, off = with_map(motor, flux_map), off.model_copy(update={"flux_map": None})
    if not 0.5 < mapped.lambda_pm / motor.lambda_pm < 2:
        raise InputError(
            f"flux_map {flux_map.file}: its magnet flux of {mapped.lambda_pm:.4g} Wb is not "
            f"that of this motor, {motor.lambda_pm:.4g} Wb"
        )
    return mapped, scenario.model_copy(update={"imperfections": off})


def true_motor(motor: Motor, scenario: Scenario, t: float = 0.0) -> Motor:
    """The motor that is simulated at time `t`, s, which the controller does not know.

    With a thermal model, `heating.warmed` then takes its R_s to the winding's temperature.
    """
    motor, scenario = with_plant_map(motor, scenario)
    off, elapsed = scenario.imperfections, t / scenario.duration
    inductances = {key: getattr(motor, key) * (1 + off.l_eq) for key in ("l_d", "l_q", "l_0")}
    inductances["l_q"] *= 1 + off.l_q
    if flux_map := motor.flux_map:
        magnet = (1 + off.lambda_pm) * (1 + elapsed * off.lambda_pm_drift)
        magnetics = flux_map.magnetics.scaled(magnet, 1 + off.l_eq, 1 + off.l_q)
        motor = replace(motor, flux_map=replace(flux_map, magnetics=magnetics))
    return replace(
        motor,
        r_s=motor.r_s * (1 + off.r_s) * (1 + elapsed * off.r_s_drift),
        lambda_pm=motor.lambda_pm * (1 + off.lambda_pm) * (1 + elapsed * off.lambda_pm_drift),
        **inductances,
    )


def _tracking_gains(off: Imperfections, t_s: float) -> tuple[float, float]:
    """Of the angle and of the speed, 1/s: a filter has one pole at its bandwidth, a PLL two."""
    pole = math.exp(-t_s * (off.speed_pll_bandwidth or off.speed_filter_bandwidth or 0.0))
    return (
        (1 - pole**2, (1 - pole) ** 2 / t_s) if off.speed_pll_bandwidth else (1, (1 - pole) / t_s)
    )


class Drive:
    def __init__(self, motor: Motor, scenario: Scenario) -> None:
        self._nominal, self._scenario, off = motor, scenario, scenario.imperfections
        if off.switched_pwm and motor.delay not in (0, 0.5, 1):
            raise InputError(f"switched_pwm needs a delay of 0, 0.5 or 1, not {motor.delay:g}")
        if motor.pole_pairs % (off.resolver_pole_pairs or 1):
            raise InputError(
                f"resolver_pole_pairs must divide the motor's {motor.pole_pairs} pole pairs, "
                f"got {off.resolver_pole_pairs}"
            )
        heating.check(motor, scenario)
        self._first = Machine(true_motor(motor, scenario), HEALTHY)
        salient = self._first.motor.salient
        if salient and scenario.plant == "discrete":
            raise InputError('the discrete model does not apply to a salient motor; use "abc"')
        self._structure = Structure(
            scenario.plant,
            motor.n_p,
            motor.n_s,
            motor.delay,
            off.harmonics,
            off.switched_pwm,
            salient,
            growing=any(step.ramp for step in scenario.fault),
            current_sensors=off.current_sensors,
            position_sensor=off.position_sensor,
            derived_speed=bool(off.speed_filter_bandwidth or off.speed_pll_bandwidth),
            connection=motor.connection,
            saturating=self._first.motor.flux_map is not None,
            heated=motor.thermal is not None,
        )
        self._plant = self._structure.make_plant()
        parts = (share for _, share in inverter.shares(motor.delay))
        self._spans = [motor.t_s * share * at for share in parts for at in LEGS]
        self._windings: dict[Machine, Array] = {}
        self._size = len(self._winding(self._first))

    def functions(self, floating: bool) -> tuple[ca.Function, ca.Function]:
        """See `hardware.functions`."""
        return hardware.functions(self._structure, self._size, floating)

    def _winding(self, machine: Machine) -> Array:
        if machine not in self._windings:
            latest = dict(list(self._windings.items())[-1:])  # a change needs the old and the new
            self._windings = latest | {machine: self._plant.parameters(machine, self._spans)}
        return self._windings[machine]

    def _settings(self, machine: Machine, step: FaultStep) -> list[float]:
        real = machine.motor
        motor, off = self._nominal, self._scenario.imperfections
        failed = step.by_phase(0.0 if step.lost else 1 + step.gain, 1.0)
        gain_a, gain_b, gain_c = np.add(1, off.current_gain) * failed
        angle_gain, speed_gain = _tracking_gains(off, motor.t_s)
        switch = step.switch if step.kind == "open_switch" else None
        settings = Settings(
            t_s=motor.t_s,
            speed_mode=self._scenario.mode == "speed",
            mitigation=self._scenario.mitigation,
            pole_pairs=motor.pole_pairs,
            spin_up=motor.t_s * motor.pole_pairs / motor.inertia,
            gain_a=gain_a,
            gain_b=gain_b,
            gain_c=gain_c,
            current_step=off.current_step * motor.i_max,
            angle_offset=off.angle_offset,
            angle_ripple=off.angle_ripple,
            ripple_order=off.angle_ripple_order,
            resolver_pole_pairs=off.resolver_pole_pairs or motor.pole_pairs,
            resolver_imbalance=off.resolver_imbalance,
            resolver_quadrature=off.resolver_quadrature,
            resolver_offset=Vec(*off.resolver_offset[::-1]),
            encoder_step=math.tau / off.encoder_counts if off.encoder_counts else 0.0,
            encoder_eccentricity=off.encoder_eccentricity,
            angle_gain=angle_gain,
            speed_gain=speed_gain,
            dead_time=off.dead_time,
            dead_slope=1 / (_DEAD_TIME_WIDTH * motor.i_max),
            sag=off.link_sag / (1.5 * motor.u_max * motor.i_max),
            friction=off.friction * motor.torque_rated,
            friction_slope=1 / (_FRICTION_WIDTH * motor.omega_scale),
            iron=off.iron_loss * motor.torque_rated / motor.omega_scale
            + real.pole_pairs * steady.iron_loss(real, ZERO, 1.0),
            reaction_d=real.l_d / real.lambda_pm,
            reaction_q=real.l_q / real.lambda_pm,
            open_upper=step.location if switch == "upper" else 0,
            open_lower=step.location if switch == "lower" else 0,
            open_line=step.location if step.kind == "open_phase" else 0,
            coils=3 * motor.n_p * motor.n_s * (machine.fault.sigma > 0),
            **heating.settings(motor, self._scenario),
        )
        return flatten(settings)

    def parameters(self, machine: Machine, step: FaultStep) -> Array:
        return np.concatenate([self._settings(machine, step), self._winding(machine)])

    @property
    def fixed(self) -> tuple[float, ...]:
        """The leading parameters, which neither a fault nor heat changes."""
        names = [leaf.path for leaf in leaves(Settings)]
        values, iron = self._settings(self._first, NO_FAULT), names.index("iron")
        if any(step.gain or step.lost for step in self._scenario.fault):
            return tuple(values[: names.index("gain_a")])
        return tuple(values[: iron + int(values[iron] == 0)])

    @staticmethod
    def stopped(state: Array) -> bool:
        """Whether the controller's last output was other than PWM."""
        return bool(state[_BRIDGE] != Bridge.PWM)

    @staticmethod
    def t_winding(state: Array) -> float:
        """Degrees Celsius."""
        return float(state[_T_WINDING])

    def initial_state(self) -> Array:
        """Turning at the first speed of the scenario, with no current and the gates off."""
        omega_e = self._scenario.omega_e[0][1]
        own = replace(initial(State), omega_e=omega_e, omega_tracked=omega_e)
        t_winding, excess = heating.start(self._nominal, self._scenario)
        own = replace(own, t_winding=t_winding, excess=excess, t_sensor=t_winding)
        return np.concatenate([flatten(own), np.zeros(self._plant.states)])

    def carry_over(self, state: Array, old: Machine, new: Machine) -> Array:
        """Keep the flux. The fault current carries on only if the same turns stay shorted."""
        own, electrical = np.split(state, [-self._plant.states])
        rotor = Vec.unit(own[0])
        loops = self._plant.to_loops(electrical, self._winding(old), rotor)
        if (old.fault.sigma, old.fault.phase) != (new.fault.sigma, new.fault.phase):
            loops = loops._replace(i_f=0.0)
        electrical = self._plant.from_loops(loops, self._winding(new), rotor)
        return np.concatenate([own, electrical])
