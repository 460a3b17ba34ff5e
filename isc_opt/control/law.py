"""The order of the blocks behind each entry point, and each entry as one CasADi function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from isc_opt._maths import Array
from isc_opt.control import (
    adaptation,
    current_loop,
    detection,
    identification,
    kalman,
    modulation,
    ports,
    reference,
    residual,
    sampling,
    sequences,
    speed_loop,
    uncertainty,
    weakening,
)
from isc_opt.control.blocks import Block, Build, Record, block, column, flatten, initial, symbolic
from isc_opt.control.calibration import Calibration, calibrate
from isc_opt.control.interface import EstimatorInput, Input, ReferenceInput

_Step = Callable[..., Record]

_DIAGNOSTICS: tuple[_Step, ...] = (
    residual.form_terms,
    residual.subtract_model,
    sequences.split_sequences,
    sequences.smooth_sequences,
    uncertainty.weigh_uncertainty,
    detection.extract_signature,
    detection.detect,
    detection.learn_baseline,
    identification.identify,
    kalman.filter_currents,
    adaptation.average_terms,
    adaptation.weigh_correction,
    adaptation.update_winding,
    adaptation.update_covariance,
)


class Entry(NamedTuple):
    """One public function of the firmware. Its last block owns the output."""

    takes: type[Record]
    blocks: list[Block]

    @property
    def gives(self) -> type[Record]:
        return self.blocks[-1].owns

    @property
    def holds(self) -> list[type[Record]]:
        return [item.owns for item in self.blocks[:-1]]


def _references(build: Build) -> tuple[_Step, ...]:
    if build.tables is None:
        return reference.evaluate_circle, reference.generate_reference
    return reference.fetch_cell, reference.interpolate_tables, reference.generate_reference


def control_entry(build: Build) -> Entry:
    """The whole drive: samples in, duties out."""
    steps = (
        sampling.check_samples,
        sampling.check_commands,
        modulation.apply_delay,
        *_DIAGNOSTICS,
        kalman.switch_mitigation,
        speed_loop.control_speed,
        weakening.pose_query,
        *_references(build),
        current_loop.control_current,
        current_loop.issue_demand,
        weakening.weaken_field,
        ports.publish,
    )
    return Entry(Input, [block(step) for step in steps])


def estimator_entry() -> Entry:
    """The diagnostics and the Kalman filter alone, beside somebody else's controller."""
    steps = (
        ports.accept_samples,
        sampling.check_samples,
        sampling.check_commands,
        ports.accept_voltage,
        *_DIAGNOSTICS,
        kalman.switch_mitigation,
        ports.publish_estimates,
    )
    return Entry(EstimatorInput, [block(step) for step in steps])


def reference_entry(build: Build) -> Entry:
    """The reference generator alone. It keeps no state."""
    steps = (ports.accept_query, *_references(build), ports.answer_query)
    return Entry(ReferenceInput, [block(step) for step in steps])


@dataclass(frozen=True, eq=False)
class Law:
    """step(state, input, calibration) -> (state, output), on the columns of those records."""

    step: ca.Function
    state: Array  # before the first step
    calibration: Array


def assemble(entry: Entry, build: Build) -> Law:
    """An entry in double precision. Its state keeps only what a later step reads."""
    kinds = (*entry.holds, entry.takes, Calibration)
    before: dict[type, Any] = {kind: symbolic(kind) for kind in kinds}
    after = {**before, Build: build}
    for item in entry.blocks:
        after[item.owns] = item.run(after)
    old, new = (column(*(records[kind] for kind in entry.holds)) for records in (before, after))
    output = column(after[entry.gives])
    read = {symbol.element_hash() for symbol in ca.symvar(ca.vertcat(new, output))}
    kept = [index for index in range(old.numel()) if old[index].element_hash() in read]
    step = ca.Function(
        "law",
        [old[kept, 0], column(before[entry.takes]), column(before[Calibration])],
        [new[kept, 0], output],
        {"cse": True},
    )
    state = np.array([value for kind in entry.holds for value in flatten(initial(kind))])
    return Law(step, state[kept], np.array(flatten(calibrate(build.motor)), dtype=float))


def controller(build: Build) -> Law:
    return assemble(control_entry(build), build)
