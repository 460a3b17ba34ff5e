"""The speed of motulator-export's native simulation, for `speed.py --native-peer`.

Usage: python benchmarks/motulator_native.py SETTINGS
It runs in an environment of its own, with Python 3.12 and motulator-export, whose motulator is
newer than that of the `bench` extra. SETTINGS is JSON. It prints simulated seconds per second.
"""

import json
import sys
import time
from types import SimpleNamespace

from motulator.drive import model
from motulator.drive.control import sm
from motulator_export import native

DURATION = 2.0  # s


def seconds(m: SimpleNamespace) -> float:
    """For the healthy motor under speed control, with an averaged inverter."""
    machine = model.SynchronousMachinePars(m.pole_pairs, m.r_s, m.l_d, m.l_q, m.lambda_pm)
    shaft, speed = model.MechanicalSystem(m.inertia), m.omega_e / m.pole_pairs
    shaft.set_external_load_torque(lambda t: m.load + 0 * t)
    drive = model.Drive(
        model.SynchronousMachine(machine), shaft, model.VoltageSourceConverter(m.u_dc)
    )
    settings = sm.CurrentVectorControllerCfg(m.i_max, sensorless=False, T_s=m.t_s)
    control = sm.VectorControlSystem(
        sm.CurrentVectorController(machine, settings), sm.SpeedController(m.inertia, 25.0)
    )
    control.set_speed_ref(lambda t: speed + 0 * t)
    simulation, start = native.Simulation(drive, control, show_progress=False), time.perf_counter()
    result = simulation.simulate(t_stop=DURATION)
    spent = time.perf_counter() - start
    assert abs(result.mdl.mechanics.w_M[-1] / speed - 1) < 0.01
    return spent


if __name__ == "__main__":
    given = SimpleNamespace(**json.loads(sys.argv[1]))
    print(DURATION / min(seconds(given) for _ in range(3)))
