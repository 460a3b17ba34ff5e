"""What a pass does not cover. One caution is enough to turn a pass into a caution."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

from isc_opt.machine.speeds import to_rpm
from isc_opt.references.problem import minimises_loss
from isc_opt.verification.check import figure_text
from isc_opt.verification.hardware import excesses
from isc_opt.verification.non_ideal import blind_spot
from isc_opt.verification.suite import Verification

Verdict = Literal["pass", "caution", "fail"]
_BLIND = 0.1  # of the loss limit
_MAP_TORQUE_ERROR = 0.02  # as much as the checks allow the firmware


class Caution(NamedTuple):
    key: str
    text: str


def _of_the_c(result: Verification) -> Iterator[Caution]:
    if result.c_warning:
        yield Caution("c_not_verified", result.c_warning)


def _of_the_blind_zone(result: Verification) -> Iterator[Caution]:
    """It matters once a few turns take more than a whole coil may, or much of the loss limit."""
    motor, worst = result.cases.motor, blind_spot(result.detectable)
    if worst and not worst.unseen_loss <= min(motor.p_segment_rated, _BLIND * motor.p_res_max):
        load = f"with {worst.torque:.3g} Nm" if worst.torque else "without load"
        yield Caution(
            "blind_zone",
            f"A short that wastes up to {figure_text(worst.unseen_loss, 'W', 3)} can go unseen, at "
            f"{to_rpm(worst.omega_e, motor.pole_pairs):,.0f} rpm {load}. That is "
            f"{worst.unseen_loss / motor.p_res_max:.0%} of the loss limit, and a whole coil takes "
            f"{figure_text(motor.p_segment_rated, 'W', 3)} at I_max. "
            "Keep a temperature sensor on the winding.",
        )


def _of_the_limits(result: Verification) -> Iterator[Caution]:
    motor = result.cases.motor
    if not minimises_loss(result.strategy):
        yield Caution(
            "strategy", f"The strategy {result.strategy} keeps no limit on the loss of a short."
        )
    for key, text in excesses(motor, result.exposures):
        yield Caution(key, text)


def _of_the_turns(result: Verification) -> Iterator[Caution]:
    if result.hot_turns:
        yield Caution("shorted_turns", result.hot_turns.sentence)


def _of_the_map(result: Verification) -> Iterator[Caution]:
    flux_map = result.cases.motor.flux_map
    if flux_map and flux_map.torque_error > _MAP_TORQUE_ERROR:
        yield Caution(
            "flux_map",
            f"The model's torque differs from the flux map's by up to {flux_map.torque_error:.1%}. "
            "The checks ran on the model, so that error comes on top of their figures.",
        )


def _of_the_adjustments(result: Verification) -> Iterator[Caution]:
    """Those that were left out for one reason make one caution."""
    left_out = defaultdict(list)
    for item in result.adjustments:
        if item.kind in ("relaxed", "enlarged"):
            yield Caution(item.key, item.text)
        elif item.kind == "left out":
            left_out[item.reason].append(item)
    for reason, items in left_out.items():
        subjects = "; ".join(item.subject for item in items)
        yield Caution(items[0].key, f"Not verified: {subjects}. {reason}")


# In the order in which they are shown. A new kind of caution is one more function here.
SOURCES: tuple[Callable[[Verification], Iterator[Caution]], ...] = (
    _of_the_c,
    _of_the_blind_zone,
    _of_the_limits,
    _of_the_turns,
    _of_the_map,
    _of_the_adjustments,
)


def cautions_of(result: Verification) -> list[Caution]:
    return [caution for source in SOURCES for caution in source(result)]


def verdict_of(result: Verification) -> Verdict:
    if not result.passed:
        return "fail"
    return "caution" if cautions_of(result) else "pass"
