"""Motors for tests: a few very different ones, and seeded random ones."""

import tomllib
from pathlib import Path

import numpy as np

from isc_opt.machine.motor_file import load_motor


def tables(r_s, l_eq, l_0, lambda_pm, pole_pairs, n_p, n_s, inertia, i_max, u_dc, t_s, omega_e_max):
    values = dict(locals())
    drive = {key: values.pop(key) for key in ("i_max", "u_dc", "t_s", "omega_e_max")}
    return {"motor": values, "drive": drive}


def bundled(name):
    data = tomllib.loads((ROOT / "isc_opt" / "machine" / "motors" / f"{name}.toml").read_text())
    return {table: data[table] for table in ("motor", "drive")}


ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "benchmarks" / "motors"
TABLES = {
    "paper": tables(0.63, 1.68e-3, 1.37e-3, 9.05e-3, 21, 1, 3, 1e-3, 8, 60, 100e-6, 4000),
    "small": tables(0.75, 1.05e-3, 0.5e-3, 5.26e-3, 4, 1, 2, 2.4e-6, 3.5, 24, 50e-6, 3000),
    "drone": bundled("drone"),
    "industrial": tomllib.loads((EXAMPLES / "industrial.toml").read_text()),
    "traction": tables(0.012, 180e-6, 60e-6, 0.055, 4, 4, 2, 0.08, 400, 400, 62.5e-6, 6000),
    "one_coil": tables(2.0, 10e-3, 5e-3, 0.505, 2, 2, 1, 0.05, 7.4, 450, 250e-6, 450),
}
MOTORS = {name: load_motor(data) for name, data in TABLES.items()}


def variant(name, **changes):
    """A named motor with keys changed or added, given by table."""
    data = TABLES[name]
    merged = {key: data.get(key, {}) | changes.get(key, {}) for key in {*data, *changes}}
    if "l_d" in changes.get("motor", {}):
        merged["motor"].pop("l_eq", None)
    return load_motor(merged)


def random_motor(seed):
    """A plausible drive between 50 W and 100 kW, drawn in per-unit terms."""
    random = np.random.default_rng(seed)

    def between(low, high):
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
    winding = int(random.integers(1, 4)), int(random.integers(1, 7))
    l_0 = l_eq * between(0.15, 0.9)
    drive = i_max, u_dc, t_s, omega_e_max
    return load_motor(tables(r_s, l_eq, l_0, lambda_pm, pole_pairs, *winding, inertia, *drive))
