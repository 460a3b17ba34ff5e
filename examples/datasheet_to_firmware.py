"""From a datasheet to firmware: look at the motor with a short, try the controller, export it."""

import numpy as np

import isc_opt

# The values as a datasheet prints them. A motor file has the same tables and keys.
motor = isc_opt.load_motor(
    {
        "motor": {
            "name": "fan",
            "r_ll": "1.50 ohm",
            "l_ll": "2.10 mH",
            "ke": "2.7 V RMS line/krpm",
            "poles": 8,
            "n_s": 2,
        },
        "drive": {"i_max": "2.5 A RMS", "u_dc": "24 V", "t_s": "50 us"},
    }
)
print(*motor.assumptions, sep="\n")

# A request out of reach gives the most torque: here for each speed, healthy and with a short.
short = {"sigma": 0.3, "r_sc": 0.05}
rpm = np.arange(1000, 6000, 1000)
healthy = isc_opt.operating_points(motor, rpm=rpm, torque=1)
faulty = isc_opt.operating_points(motor, rpm=rpm, torque=1, **short)
table = faulty.to_frame().assign(torque_healthy=healthy.torque)
print(table[["rpm", "torque_healthy", "torque", "i_d", "p_res", "status"]].round(3))

# The controller in closed loop. The short comes after 50 ms.
fault = {"t": 0.05, "phase": "b", **short}
scenario = {"duration": 0.2, "mode": "torque", "rpm": 3000, "torque": 0.05, "fault": [fault]}
run = isc_opt.simulate(motor, scenario, keep=["i_d_h", "p_res"])
print(f"Phase {run.phase} is located at {run.t_detect:.3f} s.")
print(f"The loss peaks at {run.trace['p_res'].max():.1f} W, and ends at {run.final.p_res:.1f} W.")

# isc_opt.design(motor, "fan") writes the same files and verifies them. Do that before you flash.
files = isc_opt.export_firmware(motor, "fan")
print(f"Wrote {len(files)} files to fan/. They are not verified.")
