"""10,000 campaign cases: on the bundled motors, and on motors drawn from 50 W to 100 kW.

Usage: python benchmarks/many_drives.py OUT
Each motor's campaign goes into a folder of its own under OUT, so a run can resume.
"""

import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
from loky import get_reusable_executor

from isc_opt import Motor, campaign, load_motor
from isc_opt.campaigns.statistics import Thresholds, figures, judge
from isc_opt.campaigns.trial import Outcome
from isc_opt.cli._shared import print_checks
from isc_opt.machine.admittance import of_fault
from isc_opt.machine.fault import Fault
from isc_opt.machine.motor_file import bundled_motors
from isc_opt.machine.motor_text import format_motor

BUNDLED_CASES, RANDOM_MOTORS, RANDOM_CASES = 1000, 50, 140
SALIENCIES = (1.0, 1.0, 1.5, 1.0, 3.0)


def random_motor(seed: int, saliency: float = 1.0) -> Motor:
    """A plausible drive between 50 W and 100 kW, drawn in per-unit terms.

    `saliency` is L_q / L_d.
    """
    random = np.random.default_rng(seed)

    def between(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    power = between(50, 1e5)
    u_dc = float(np.clip(power**0.55 * between(0.7, 4), 12, 800))
    u_max = u_dc / np.sqrt(3)
    i_max = power / (1.5 * u_max)
    omega = between(250, 5000)
    r_s = between(0.5, 2) * 0.2 * (power / 50) ** -0.35 * u_max / i_max
    reaction = between(0.08, 1.8)  # L I_max / lambda_pm
    lambda_pm = u_max / omega / np.hypot(1, reaction)
    l_eq = reaction * lambda_pm / i_max
    pole_pairs = int(random.integers(1, 15))
    inertia = between(0.02, 1) * power * (pole_pairs / omega) ** 2
    omega_e_max = omega * between(1.1, 2.5)
    t_s = min(between(40e-6, 250e-6), 0.5 / omega_e_max)
    n_p, n_s = int(random.integers(1, 4)), int(random.integers(1, 7))
    l_0, l_d = l_eq * between(0.15, 0.9), 2 * l_eq / (1 + saliency)
    winding = {"r_s": r_s, "l_d": l_d, "l_q": l_d * saliency, "l_0": l_0, "n_p": n_p, "n_s": n_s}
    rotor = {"lambda_pm": lambda_pm, "pole_pairs": pole_pairs, "inertia": inertia}
    drive = {"i_max": i_max, "u_dc": u_dc, "t_s": t_s, "omega_e_max": omega_e_max}
    name = f"random {seed}: {power:.0f} W"
    return load_motor({"motor": {"name": name, **winding, **rotor}, "drive": drive})


def _run(motor: Motor, folder: Path, cases: int, seed: int) -> list[tuple[Motor, Outcome]]:
    outcomes = campaign(motor, folder, cases=cases, seed=seed, workers=1).outcomes
    (folder / "motor.toml").write_text(format_motor(motor))
    return [(motor, outcome) for outcome in outcomes]


def _print_misses(cases: list[tuple[Motor, Outcome]]) -> None:
    """By the negative sequence that a short makes, over the voltage: |Z| |Y| / 3."""
    signature, loaded, missed = np.array(
        [
            (
                np.hypot(m.r_s, o.omega_e * m.l_eq)
                / 3
                * of_fault(m, Fault(o.sigma_hat), o.omega_e).value.abs(),
                abs(o.torque) > 0.1 * m.torque_rated,
                o.missed,
            )
            for m, o in cases
            if o.sigma_hat
        ]
    ).T
    for low, high in pairwise((0, 0.1, 0.2, 0.4, 1.6, np.inf)):
        band = (low <= 100 * signature) & (100 * signature < high)
        heavy, light = (100 * missed[band & (loaded == state)].mean() for state in (1, 0))
        print(f"signature {low} to {high} %: {band.sum()} shorts", end="")
        print(f"; missed {heavy:.1f} % under load, {light:.1f} % under a tenth of the torque")


def main() -> None:
    out, pool = Path(sys.argv[1]), get_reusable_executor()
    groups = {
        name: [pool.submit(_run, load_motor(name), out / name, BUNDLED_CASES, 0)]
        for name in bundled_motors()
    }
    for seed in range(RANDOM_MOTORS):
        motor = random_motor(seed, SALIENCIES[seed % len(SALIENCIES)])
        future = pool.submit(_run, motor, out / f"random-{seed}", RANDOM_CASES, seed)
        groups.setdefault(f"random, {'salient' if motor.salient else 'round'}", []).append(future)
    everything = []
    for name, futures in groups.items():
        cases = [case for future in futures for case in future.result()]
        print(f"{name}: {len(futures)} motors, {len(cases):,} cases")
        found = figures([outcome for _, outcome in cases])
        print_checks(judge(found, Thresholds()), all_details=True)
        everything += cases
    _print_misses(everything)


if __name__ == "__main__":
    main()
