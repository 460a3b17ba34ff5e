"""The order of the blocks behind each entry point of the firmware."""

from collections.abc import Callable
from itertools import chain
from typing import NamedTuple

from isc_opt.control import (
    adaptation,
    baseline,
    current_loop,
    detection,
    harmonic,
    identification,
    kalman,
    lookup,
    mitigation,
    modulation,
    ports,
    protection,
    reference,
    residual,
    saliency,
    sampling,
    schedule,
    sequences,
    speed_limit,
    speed_loop,
    tracking,
    uncertainty,
    weakening,
)
from isc_opt.control.blocks import (
    Block,
    Build,
    Record,
    block,
    owned_by,
)
from isc_opt.control.interface import EstimatorInput, Input, ReferenceInput
from isc_opt.references.problem import needs_search

_Steps = tuple[Callable[..., Record], ...]

_SIGNALS: _Steps = (
    sequences.split_sequences,
    sequences.smooth_sequences,
    adaptation.filter_terms,
    schedule.next_slot,
)
# Grouped so that each slot costs about the same.
_SLOTS: tuple[_Steps, ...] = (
    (uncertainty.weigh_quick, baseline.extract_signature),
    (detection.detect, uncertainty.weigh_calm, adaptation.average_terms),
    (identification.identify, detection.learn_baseline, mitigation.refer_to_nominal),
    (adaptation.weigh_correction, adaptation.update_winding, adaptation.update_covariance),
)
_FEEDBACK: _Steps = (kalman.filter_currents, mitigation.switch_mitigation)


class Entry(NamedTuple):
    """One public function of the firmware.

    It runs `first`, then the one of `slots` whose turn it is, then `last`, whose last block
    owns the output.
    """

    takes: type[Record]
    first: list[Block]
    slots: list[list[Block]]
    last: list[Block]

    @property
    def blocks(self) -> list[Block]:
        return [*self.first, *chain(*self.slots), *self.last]

    @property
    def gives(self) -> type[Record]:
        return self.last[-1].owns

    @property
    def holds(self) -> list[type[Record]]:
        return list(dict.fromkeys(item.owns for item in self.blocks[:-1]))

    @property
    def keeps(self) -> list[type[Record]]:
        """The records that outlast a step, and so make up the firmware's state struct."""
        kept: set[type] = {item.owns for item in chain(*self.slots)}
        written: set[type] = set()
        for item in self.blocks:
            kept |= set(item.reads.values()) - written
            written.add(item.owns)
        return [kind for kind in self.holds if kind in kept]


def _wired(takes: type[Record], first: _Steps, slots: tuple[_Steps, ...], last: _Steps) -> Entry:
    present = {owned_by(step) for step in chain(first, *slots, last)}

    def blocks(steps: _Steps) -> list[Block]:
        return [block(step, present) for step in steps]

    return Entry(takes, blocks(first), [blocks(slot) for slot in slots], blocks(last))


def _signals(build: Build) -> _Steps:
    model: _Steps = (residual.subtract_model,)
    if build.motor.salient:
        model = (saliency.form_saliency, *model, saliency.trace_stray, saliency.round_off_residual)
    return (residual.form_terms, *model, *_SIGNALS)


def _references(build: Build, afresh: bool = False) -> _Steps:
    if not needs_search(build.motor, build.strategy):
        if build.tables is None:
            return reference.evaluate_circle, reference.generate_reference
        return lookup.fetch_cell, reference.interpolate_tables, reference.generate_reference
    searches: _Steps = (tracking.track_envelope, tracking.track_optimum)
    if afresh:
        searches = (
            tracking.start_afresh,
            tracking.start_envelope,
            *[tracking.track_envelope] * (2 * tracking.BISECTIONS),
            tracking.start_search,
            *[tracking.track_optimum] * tracking.BISECTIONS,
        )
    guide = lookup.fetch_guide_cell, tracking.interpolate_guide, tracking.find_refuge
    return (*guide, *searches, tracking.settle_reference)


def control_entry(build: Build) -> Entry:
    """The whole drive: samples in, duties out."""
    first: _Steps = (
        sampling.check_samples,
        sampling.check_commands,
        protection.protect,
        modulation.apply_delay,
        *_signals(build),
    )
    slots = ((*_SLOTS[0], speed_limit.track_speed_limit), *_SLOTS[1:])
    shaped = build.strategy == "harmonic"
    planning: _Steps = (harmonic.plan_shaping, harmonic.use_equivalent)
    last: _Steps = (
        *_FEEDBACK,
        speed_loop.control_speed,
        weakening.pose_query,
        *planning * shaped,
        *_references(build),
        *[harmonic.feed_ripple_forward] * shaped,
        current_loop.control_current,
        current_loop.issue_demand,
        weakening.weaken_field,
        ports.publish,
    )
    return _wired(Input, first, slots, last)


def estimator_entry(build: Build) -> Entry:
    """The diagnostics and the Kalman filter alone, beside somebody else's controller."""
    first: _Steps = (
        ports.accept_samples,
        sampling.check_samples,
        ports.accept_voltage,
        *_signals(build),
    )
    return _wired(EstimatorInput, first, _SLOTS, (*_FEEDBACK, ports.publish_estimates))


def reference_entry(build: Build) -> Entry:
    """The reference generator alone. It keeps no state."""
    steps = (ports.accept_query, *_references(build, afresh=True), ports.answer_query)
    return _wired(ReferenceInput, (), (), steps)
