"""`design` on motors of catalogue kinds, from gimbal to mill, with the verdict of each.

Usage: python benchmarks/catalogue.py OUT [--seed N] [--motors N] [--first N]
Each motor gets a folder under OUT, with its motor.toml. One that has a summary.json is not run
again, so a run can resume. The exit status is 1 if any motor fails or is refused.
"""

import argparse
import json
import math
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from isc_opt import InputError, Motor, design, load_motor
from isc_opt.machine.motor_text import format_motor
from isc_opt.machine.speeds import from_rpm

Span = tuple[float, float]


class Kind(NamedTuple):
    """Made-up ranges, at the rated point. Each value is drawn evenly on a log scale."""

    power: Span  # W
    u_dc: Span  # V
    rpm: Span
    pole_pairs: tuple[int, ...]
    drop: Span  # R_s I_max / U_max
    reaction: Span  # L_d I_max / lambda_pm
    t_s: Span  # s
    saliency: Span = (1, 1)  # L_q / L_d
    top: Span = (1.1, 1.6)  # top speed, over the rated one


_FAST, _USUAL, _SLOW = (25e-6, 60e-6), (60e-6, 125e-6), (100e-6, 250e-6)
KINDS = {
    "gimbal": Kind((3, 30), (12, 24), (200, 900), (7, 11, 14), (0.4, 0.8), (0.1, 0.5), _USUAL),
    "inrunner": Kind((50, 1500), (8, 30), (2e4, 5e4), (1, 2), (0.015, 0.08), (0.05, 0.3), _FAST),
    "outrunner": Kind((150, 4e3), (15, 50), (3e3, 9e3), (7, 11), (0.03, 0.12), (0.15, 0.7), _FAST),
    "fan": Kind((30, 750), (24, 325), (900, 3e3), (2, 4, 5), (0.06, 0.25), (0.2, 0.7), _USUAL),
    "servo": Kind((200, 8e3), (320, 600), (2e3, 6e3), (3, 4, 5), (0.02, 0.1), (0.3, 1), _USUAL),
    "hub": Kind((250, 3e3), (36, 72), (200, 700), (15, 20, 23), (0.06, 0.2), (0.25, 0.8), _USUAL),
    "compressor": Kind(
        (500, 8e3), (310, 560), (3e3, 6e3), (2, 3), (0.02, 0.06), (0.4, 0.9), _USUAL, (1.3, 2)
    ),
    "traction": Kind(
        *((3e4, 2e5), (300, 800), (3e3, 5e3), (3, 4), (0.008, 0.03), (0.7, 1.4), _USUAL),
        saliency=(1.8, 3.2),
        top=(2, 3),
    ),
    "lift": Kind((3e3, 4e4), (540, 650), (60, 250), (10, 12, 16), (0.04, 0.12), (0.3, 0.8), _SLOW),
    "mill": Kind(
        (1e5, 1e6), (600, 1100), (300, 1500), (2, 4, 6), (0.004, 0.012), (0.2, 0.7), _SLOW
    ),
}


def catalogue_motor(seed: int, number: int) -> Motor:
    """The kinds take turns. As on a datasheet, l_0 and the inertia are left to their defaults."""
    name = list(KINDS)[number % len(KINDS)]
    kind, random = KINDS[name], np.random.default_rng([seed, number])

    def draw(span: Span) -> float:
        return float(np.exp(random.uniform(*np.log(span))))

    power, u_dc, drop, reaction, saliency = map(
        draw, (kind.power, kind.u_dc, kind.drop, kind.reaction, kind.saliency)
    )
    pole_pairs = int(random.choice(kind.pole_pairs))
    omega_e, u_max = float(from_rpm(draw(kind.rpm), pole_pairs)), u_dc / math.sqrt(3)
    i_max, omega_e_max = power / (1.5 * u_max), omega_e * draw(kind.top)
    lambda_pm = (1 - drop) * u_max / omega_e / math.hypot(1, reaction * math.sqrt(saliency))
    l_d, t_s = reaction * lambda_pm / i_max, min(draw(kind.t_s), 0.5 / omega_e_max)
    motor = {"name": f"{name} {number}", "pole_pairs": pole_pairs, "lambda_pm": lambda_pm}
    motor |= {"r_s": drop * u_max / i_max, "l_d": l_d, "l_q": saliency * l_d}
    motor["connection"] = "delta" if name.endswith("runner") and random.random() < 0.5 else "star"
    drive = {"i_max": i_max, "u_dc": u_dc, "t_s": t_s, "omega_e_max": omega_e_max}
    return load_motor({"motor": motor, "drive": drive})


def summary_of(motor: Motor, folder: Path) -> dict[str, Any]:
    """That of an earlier run on the same motor, or else of a new one."""
    if (path := folder / "summary.json").exists():
        earlier: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
        if earlier["motor_hash"] == motor.hash:
            return earlier
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "motor.toml").write_text(format_motor(motor), encoding="utf-8")
    return design(motor, folder).summary


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--motors", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the number of the first motor")
    options = parser.parse_args()
    verdicts, cautions = Counter[str](), Counter[str]()
    for number in range(options.first, options.first + options.motors):
        try:
            motor = catalogue_motor(options.seed, number)
            summary = summary_of(motor, options.out / f"{options.seed}-{number:03}")
        except InputError as error:
            verdicts["refused"] += 1
            print(f"motor {number}: refused: {error}", flush=True)
            continue
        verdicts[summary["verdict"]] += 1
        cautions.update({caution["key"] for caution in summary["cautions"]})
        blind = summary["blind_zone_w"] / summary["p_res_max"]
        print(f"{motor.name}: {summary['verdict']}, blind up to {blind:.0%} of the loss limit")
        for check in (check for check in summary["checks"] if not check["passed"]):
            print("    {key}: {value} {unit}, against {threshold}. {detail}".format(**check))
        print(end="", flush=True)
    for title, counts in (("Verdicts", verdicts), ("Motors with each caution", cautions)):
        print(f"{title}: " + ", ".join(f"{key} {count}" for key, count in counts.most_common()))
    raise SystemExit(bool(verdicts["fail"] or verdicts["refused"]))


if __name__ == "__main__":
    main()
