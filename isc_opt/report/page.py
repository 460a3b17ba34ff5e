"""summary.json and the self-contained report.html of a design."""

from collections import Counter, defaultdict
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from isc_opt._maths import Vec
from isc_opt._version import VERSION
from isc_opt.blocks.records import flatten, members
from isc_opt.control.build import Build
from isc_opt.control.calibration import Calibration, calibrate, usable_voltage_share
from isc_opt.control.references.harmonic import FULL_UP_TO
from isc_opt.machine import discrete, steady
from isc_opt.machine.fault import Fault, winding_label, winding_names
from isc_opt.machine.flux_map import FluxMap
from isc_opt.machine.parameters import Motor
from isc_opt.references.tables import Tables
from isc_opt.report import figures
from isc_opt.report.heat import heat_section
from isc_opt.report.html import render_page
from isc_opt.report.ripple import ripple_section
from isc_opt.verification.cautions import cautions_of, verdict_of
from isc_opt.verification.experiment import FITTED_DRAG, MEASURED_CUTS, Comparison, is_paper_motor
from isc_opt.verification.hardware import rating_warnings
from isc_opt.verification.non_ideal import blind_spot
from isc_opt.verification.scope import VerifiedShort
from isc_opt.verification.suite import Verification

FORMAT_VERSION = 1
_WARNED = {
    "missed": "unseen",
    "infeasible": "too fast",
    "stopped": "stopped",
    "withdrawn": "unmitigated",
}


def _flux_map(flux_map: FluxMap) -> dict[str, Any]:
    keys = "digest", "points", "rms_error", "max_error", "torque_error", "asymmetry"
    return {key: getattr(flux_map, key) for key in keys}


def _voltage_approximation(motor: Motor) -> float:
    """How far Eq. (11) lies from Eq. (12) at top speed, %. The current cancels out."""
    i_h, omega_e = Vec(0.0, motor.i_max), motor.omega_e_max
    motor = replace(motor, l_d=motor.l_eq, l_q=motor.l_eq, flux_map=None)
    held = discrete.held_voltage(motor, i_h, omega_e).abs()
    return float(100 * (held / steady.voltage(motor, i_h, omega_e).abs() - 1))


def _comparison(pair: Comparison) -> dict[str, Any]:
    return {
        "omega_e": pair.omega_e,
        "load": pair.load,
        "equal_output": pair.equal_output,
        "derated": pair.on.metrics.final.derated,
        "ripple_off": pair.off.metrics.final.torque_ripple,
        "ripple_on": pair.on.metrics.final.torque_ripple,
        **{
            name: {"rise_off": pair.rise(name, False), "rise_on": pair.rise(name, True)}
            | {"cut_percent": pair.cut(name)}
            for name in MEASURED_CUTS
        },
    }


def _verified_shorts(shorts: list[VerifiedShort]) -> list[dict[str, Any]]:
    """Each size of short once, with how many of its runs ended in each way."""
    outcomes: dict[tuple[float, float], Counter[str]] = defaultdict(Counter)
    for short in shorts:
        outcomes[short.sigma, short.r_sc][short.outcome] += 1
    return [
        {"sigma": sigma, "r_sc": r_sc, "outcomes": dict(counts)}
        for (sigma, r_sc), counts in sorted(outcomes.items())
    ]


def summarise(build: Build, tables: Tables, result: Verification) -> dict[str, Any]:
    motor, cases, blind = build.motor, result.cases, blind_spot(result.detectable)
    return {
        "format_version": FORMAT_VERSION,
        "tool_version": VERSION,
        "verdict": verdict_of(result),
        "passed": result.passed,
        "c_verified": result.passed and result.c_warning is None,
        "warnings": [result.c_warning] if result.c_warning else [],
        "cautions": [caution._asdict() for caution in cautions_of(result)],
        "adjustments": [item._asdict() for item in result.adjustments],
        "blind_zone_w": blind.unseen_loss if blind else None,
        "torque_left": [point._asdict() for point in result.torque_left],
        "verified_shorts": _verified_shorts(result.shorts),
        "hardware_warnings": rating_warnings(motor, result.exposures),
        "hardware": [item._asdict() for item in result.exposures],
        "motor": motor.name,
        "motor_hash": motor.hash,
        "connection": motor.connection,
        "assumptions": list(motor.assumptions),
        **({"flux_map": _flux_map(motor.flux_map)} if motor.flux_map else {}),
        "strategy": build.strategy,
        "reference": "table" if build.tables else "closed-form",
        "checks": [check.to_dict() for check in result.checks],
        "cases": {"omega_e": list(cases.speeds), "sigma": cases.sigma, "r_sc": list(cases.r_sc)},
        "tables": {"g_f_nodes": len(tables.g_f), "omega_e_nodes": len(tables.omega_e)}
        | {"g_f_max": float(tables.g_f[-1]), "bytes": tables.size},
        "omega_b": motor.omega_b,
        "p_res_max": motor.p_res_max,
        "worst_case_unmitigated": None
        if motor.salient
        else steady.worst_case_loss(motor, cases.worst)._asdict(),
        "voltage_approximation_percent": _voltage_approximation(motor),
        "experiment": [_comparison(pair) for pair in result.experiment],
        "experiment_fitted": [_comparison(pair) for pair in result.fitted],
        "smallest_detectable": [point._asdict() for point in result.detectable],
        "paper_measured_cut_percent": {name: list(span) for name, span in MEASURED_CUTS.items()},
    }


def render_report(
    motor: Motor, tables: Tables, result: Verification, summary: dict[str, Any]
) -> str:
    cases, half = result.cases, len(result.experiment) // 2
    middling = Fault(cases.sigma, cases.r_sc[min(1, len(cases.r_sc) - 1)])
    shorts = [Fault(item.sigma, item.r_sc) for item in result.exposures]
    with np.errstate(all="ignore"):  # a broken firmware gives traces that are not finite
        return render_page(
            "report.html",
            motor=motor,
            windings=winding_names(motor),
            first_winding=winding_label(motor, "a"),
            summary=summary,
            checks=result.checks,
            adjustments=result.adjustments,
            torque_rows=[list(row) for _, row in groupby(result.torque_left, lambda p: p[:2])],
            warned=_WARNED,
            blind=blind_spot(result.detectable),
            blind_loaded=blind_spot([point for point in result.detectable if point.torque]),
            omega_min=calibrate(motor).omega_min,
            cases=cases,
            middling=middling,
            paper=is_paper_motor(motor),
            top_torque=cases.reach(cases.speeds[1], 1),
            usable=100 * usable_voltage_share(motor),
            calibration=zip(members(Calibration), flatten(calibrate(motor)), strict=True),
            constraints=figures.constraint_curves(cases),
            trajectories=figures.trajectories(motor, middling),
            area=figures.safe_area(motor, result.exposures, tables.strategy),
            shaping=figures.shaping(cases) if tables.strategy == "harmonic" else None,
            fade_from=FULL_UP_TO,
            fitted=FITTED_DRAG,
            detectable=figures.detectability(motor, result.detectable),
            heat=heat_section(motor, tables.strategy),
            ripple=tables.strategy == "isc-aware"
            and ripple_section(motor, shorts, cases.speeds[0]),
            maps=figures.table_maps(motor, tables),
            responses=[
                figures.stepped_response(motor, part)
                for part in (result.experiment[:half], result.experiment[half:])
            ],
        )
