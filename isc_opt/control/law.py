"""The order of the blocks, and the whole law as one CasADi function."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from isc_opt._maths import Array, negate
from isc_opt.control import adaptation, current_loop, detection, kalman, lookup, reference, sampling
from isc_opt.control.blocks import Block, Build, Record, block, column, flatten, initial, symbolic
from isc_opt.control.calibration import Calibration, calibrate
from isc_opt.control.identification import Short, identify
from isc_opt.control.interface import Flag, Input, Output
from isc_opt.control.modulation import Demand, apply_delay, space_vector_duties
from isc_opt.control.residual import Interval, Winding, interval, residual
from isc_opt.control.sequences import smooth_sequences, split_sequences
from isc_opt.control.uncertainty import weigh_uncertainty


def publish(
    demand: Demand,
    loop: current_loop.CurrentLoop,
    target: reference.Reference,
    wanted: lookup.Wanted,
    mitigation: kalman.Mitigation,
    currents: kalman.Currents,
    short: Short,
    verdict: detection.Detector,
    winding: Winding,
    terms: Interval,
    asked: sampling.Command,
    now: sampling.Sample,
    cal: Calibration,
) -> Output:
    """Gather the duties, flags and estimates."""
    raised = {
        Flag.FAULT: verdict.phase > 0,
        Flag.MITIGATING: mitigation.engaged,
        Flag.DERATED: target.derated,
        Flag.INFEASIBLE: negate(target.feasible),
        Flag.FIELD_WEAKENING: target.on_voltage_limit,
        Flag.VOLTAGE_SATURATED: loop.shortfall > 0,
        Flag.OFF_TABLE: wanted.off_table,
        Flag.LOW_SPEED: negate(terms.observable),
        Flag.BAD_INPUT: asked.bad_steps > 0,
    }
    duty_a, duty_b, duty_c = space_vector_duties(demand.newest)
    i_h = currents.i_h * now.rotor.conj()
    return Output(
        duty_a=duty_a,
        duty_b=duty_b,
        duty_c=duty_c,
        g_f=short.g_f,
        fault_phase=verdict.phase,
        flags=sum(float(flag) * state for flag, state in raised.items()),
        i_d_ref=target.i_h.re,
        i_q_ref=target.i_h.im,
        torque_min=target.torque_min,
        torque_max=target.torque_max,
        i_d_h=i_h.re,
        i_q_h=i_h.im,
        r_s=cal.r_s * winding.r_s,
        l_eq=cal.l_eq * winding.l_eq,
        theta_f_1=short.theta_1,
        theta_f_2=short.theta_2,
        sigma_hat=short.sigma_hat,
        trace_p=currents.trace,
    )


_ESTIMATOR = (
    interval,
    residual,
    split_sequences,
    smooth_sequences,
    weigh_uncertainty,
    detection.extract_signature,
    detection.detect,
    detection.learn_baseline,
    identify,
    kalman.filter_currents,
    adaptation.average_terms,
    adaptation.weigh_correction,
    adaptation.update_winding,
    adaptation.update_covariance,
)


def reference_blocks(build: Build) -> list[Block]:
    """The blocks that turn G_f, speed, link voltage and torque into currents."""
    source: tuple[Callable[..., Record], ...] = (
        (lookup.fetch_cell, lookup.interpolate_tables)
        if build.tables
        else (lookup.evaluate_circle,)
    )
    return [block(function) for function in (*source, reference.generate_reference)]


def blocks(build: Build) -> list[Block]:
    before = (sampling.sample, sampling.command, apply_delay, *_ESTIMATOR)
    middle = (kalman.switch_mitigation, reference.control_speed)
    after = (current_loop.control_current, current_loop.issue_demand, current_loop.weaken_field)
    return [
        *map(block, (*before, *middle)),
        *reference_blocks(build),
        *map(block, (*after, publish)),
    ]


@dataclass(frozen=True)
class Controller:
    """step(state, input, calibration) -> (state, output), on the columns of those records."""

    step: ca.Function
    state: Array  # before the first step
    calibration: Array


def _chain(sequence: Sequence[Block], records: dict[type, Any]) -> dict[type, Any]:
    records = dict(records)
    for item in sequence:
        records[item.owns] = item.run(records)
    return records


def controller(build: Build) -> Controller:
    """The law in double precision. Its state keeps only what a later step reads."""
    sequence = blocks(build)
    kinds = [item.owns for item in sequence]
    before: dict[type, Any] = {kind: symbolic(kind) for kind in (*kinds, Input, Calibration)}
    after = _chain(sequence, {**before, Build: build})
    old, new = (column(*(records[kind] for kind in kinds)) for records in (before, after))
    read = {symbol.element_hash() for symbol in ca.symvar(new)}
    kept = [index for index in range(old.numel()) if old[index].element_hash() in read]
    step = ca.Function(
        "controller",
        [old[kept], column(before[Input]), column(before[Calibration])],
        [new[kept], column(after[Output])],
        {"cse": True},
    )
    state = np.array([value for kind in kinds for value in flatten(initial(kind))])
    return Controller(step, state[kept], np.array(flatten(calibrate(build.motor)), dtype=float))
