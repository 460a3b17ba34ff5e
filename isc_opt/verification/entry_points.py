"""Checks of the C around the step: power-up, the saved record, the self-test and the example."""

import zlib
from collections.abc import Iterator

import numpy as np

from isc_opt.blocks.records import FLAG, leaves
from isc_opt.control.interface import Flag, has_flag
from isc_opt.control.memory import MEMORY_VALUES, MEMORY_VERSION
from isc_opt.export.entry_points import HEAD, EntryPoint
from isc_opt.export.host import POWER_CYCLE, HostBuild, Upset, Words
from isc_opt.verification.cases import Cases
from isc_opt.verification.check import Check
from isc_opt.verification.scope import Adjustment, Scope

_HEAD, _WHOLES = 3, 3  # words of isc_memory_t: version and motor, then kind, location and count


def selftest_check(host: HostBuild) -> Check:
    result = np.zeros(6, np.uint32)
    host.call("selftest", np.zeros(host.sizes["state"], np.uint32), None, result)
    steps, mismatches, worst = result[0], int(result[1]), result.view(np.float32)[2]
    detail = f"{steps} steps; the worst error is {worst:.2g} of its tolerance."
    return Check("selftest", "Mismatches in the self-test", mismatches, "<=", 0, "", detail)


def _sealed(record: Words) -> Words:
    return np.append(record[:-1], np.uint32(zlib.crc32(record[:-1].tobytes())))


def _memory_faults(host: HostBuild, point: EntryPoint, motor_hash: str) -> Iterator[str]:
    """Against a record that is put together here, from a state whose fields all differ."""
    flags = [leaf.c_type == FLAG for kind in point.entry.keeps for leaf in leaves(kind)]
    saved = np.where(flags, 1.0, 2.0 + np.arange(len(flags)))
    stored = [*HEAD, *map(point.saved.get, range(MEMORY_VALUES))]
    values = [saved[point.state.index(field)] if field else 0 for field in stored]
    record = np.zeros(host.sizes["memory"], np.uint32)
    record[:_HEAD] = MEMORY_VERSION, int(motor_hash[:8], 16), int(motor_hash[8:], 16)
    record[_HEAD : _HEAD + _WHOLES] = values[:_WHOLES]
    record[_HEAD + _WHOLES :].view(np.float32)[: len(values) - _WHOLES] = values[_WHOLES:]
    record = _sealed(record)

    found = np.full_like(record, 0x55555555)
    host.call(f"{point.stem}save", host.words(point, saved[None]), found)
    if not np.array_equal(found, record):
        yield "save writes another record"
    state = np.full((1, host.sizes["state"]), 0x55555555, np.uint32)
    host.call(f"{point.stem}init", state)
    held = host.held(point)
    if not np.array_equal(host.fields(point, state)[0], held * point.law.state.astype(np.float32)):
        yield "init leaves another state than the law's"
    fresh, flips = state.copy(), np.eye(len(record), dtype=np.uint32)
    wrong = [*(record ^ flips), *map(_sealed, record ^ flips[:_HEAD])]
    if any(host.call(f"{point.stem}restore", state, item) for item in wrong):
        yield "restore takes a damaged record, or another motor's or version's"
    elif not np.array_equal(state, fresh):
        yield "restore changes the state although it refuses the record"
    taken = host.call(f"{point.stem}restore", state, record)
    expected = held * point.restored(saved).astype(np.float32)
    if taken != 1 or not np.array_equal(host.fields(point, state)[0], expected):
        yield "restore does not bring back what was saved"


def memory_check(cases: Cases, host: HostBuild) -> Check:
    broken = [
        f"isc_{point.stem}{fault}"
        for point in (host.points.step, host.points.estimator)
        for fault in _memory_faults(host, point, cases.motor.hash)
    ]
    tried = "every field, and a damage to each word of the record, for the step and the estimator"
    return Check.of_broken("memory", "Faults of init, save and restore", broken, tried)


def power_cycle_check(cases: Cases, host: HostBuild, scope: Scope) -> Check:
    """The firmware restarts in the midst of a short, with nothing but its saved record."""
    motor, omega_e, hold = cases.motor, cases.speeds[0], 2 * cases.hold
    keys = {"mode": "torque", "omega_e": omega_e, "torque": 0.5 * cases.reach(omega_e, 1)}
    at = round(1.5 * hold / motor.t_s)
    scenario = cases.scenario("c", cases.r_sc[-1:], hold, **keys)
    result = scope.run(motor, scenario, host.upset(Upset(POWER_CYCLE, 0, at)))
    kept = {
        "the short is not named throughout": np.all(result.signal("fault_phase")[at - 1 :] == 3),
        "fault_count moves": np.all(result.signal("fault_count")[at - 1 :] == 1),
        "mitigation does not resume": has_flag(result.signal("flags"), Flag.MITIGATING)[-1],
    }
    broken = [fault for fault, holds in kept.items() if not holds]
    tried = f"save, init and restore at {omega_e:g} rad/s, with R_sc = {cases.r_sc[-1]:g} ohm"
    return Check.of_broken("power_cycle", "What a power cycle loses of a short", broken, tried)


def example_check(cases: Cases, host: HostBuild, scope: Scope) -> Check:
    """isc_estimator_step and isc_reference, in the loop of the example's own FOC."""
    motor, omega_e = cases.motor, 0.7 * cases.speeds[0]  # that FOC needs voltage to spare
    torque = 0.5 * cases.reach(omega_e, 1)
    # Its integrator has the winding's own time constant.
    hold = max(2 * cases.hold, 5 * max(motor.l_d, motor.l_q) / motor.r_s)
    keys = {"mode": "torque", "omega_e": omega_e, "torque": torque}
    title = "Error with the estimator and the references in the example's FOC"
    for r_sc in cases.r_sc[-1], cases.r_sc[0]:
        scenario = cases.steady(cases.scenario("b", [r_sc], hold, **keys))
        result = scope.run(motor, scenario, host.example())
        withdrawn = has_flag(result.signal("flags"), Flag.WITHDRAWN)[-1]
        if not (withdrawn and result.metrics.final.i_peak_true > motor.i_max):
            break
    if r_sc != cases.r_sc[-1]:
        reason = (
            "With the worst short the current passes I_max, and isc_estimator_step withdraws its "
            "mitigation, since it cannot cut your torque. The mildest short was run in its place."
        )
        subject = "R_sc in the example's FOC"
        scope.adjustments.append(
            Adjustment("relaxed", "example", subject, reason, cases.r_sc[-1], r_sc, "ohm")
        )
    final = result.metrics.final
    errors = [
        (100 * abs(final.g_f / final.g_f_true - 1), "G_f"),
        (100 * abs(final.torque - torque) / motor.torque_rated, "the torque, over the rated one"),
    ]
    if final.time_to_locate is None or final.time_to_mitigate is None:
        errors.append((np.nan, "the short is not located and mitigated"))
    return Check.of_worst("example", title, errors, 5, "%")
