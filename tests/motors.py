"""Motors for tests: a few very different ones, and seeded random ones."""

import tomllib
from dataclasses import replace
from pathlib import Path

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
DELTA_FILE = ROOT / "tests" / "delta.toml"
DELTA = load_motor(DELTA_FILE)


def in_delta(motor):
    return replace(motor, connection="delta")


def variant(name, **changes):
    """A named motor with keys changed or added, given by table."""
    data = TABLES[name]
    merged = {key: data.get(key, {}) | changes.get(key, {}) for key in {*data, *changes}}
    if "l_d" in changes.get("motor", {}):
        merged["motor"].pop("l_eq", None)
    return load_motor(merged)
