"""A constraint of one's own: what does it cost to spare the magnets and the supply?"""

import numpy as np
from matplotlib.figure import Figure

import isc_opt

motor = isc_opt.load_motor("paper")
own = {
    "magnets": lambda at: at.i_d >= -1.5,  # A
    "supply": lambda at: at.torque * at.omega_e / motor.pole_pairs + at.p_res <= 180,  # W
}
# A request out of reach gives the most torque at each speed.
request = {"rpm": np.linspace(0, 1200, 61), "torque": 10, "sigma": 0.24, "r_sc": 0.02}
usual = isc_opt.operating_points(motor, **request)
spared = isc_opt.operating_points(motor, **request, constraints=own)
for name in own:
    print(f"The limit {name!r} first binds at {spared.rpm[spared[f'{name}_active']][0]:.0f} rpm.")

figure = Figure(figsize=(9, 3.5), layout="constrained")
for axes, name in zip(figure.subplots(1, 2), ("torque", "i_d"), strict=True):
    for points, label in ((usual, "the motor's limits"), (spared, "with magnets and supply")):
        axes.plot(points.rpm, points[name], label=label)
    axes.set(xlabel="speed (rpm)", ylabel=f"{name} ({usual.units[name]})")
figure.axes[0].legend()
figure.savefig("own_constraint.png")

# An objective of one's own: the least voltage, which is what drives the current in the short.
point = {"rpm": 600, "torque": 1, "sigma": 0.24, "r_sc": 0.02}
least_loss = isc_opt.operating_point(motor, **point)
least_voltage = isc_opt.operating_point(motor, **point, objective=lambda at: at.u_d**2 + at.u_q**2)
for title, best in (("loss", least_loss), ("voltage", least_voltage)):
    print(f"At the least {title}: {best.p_res:.1f} W in all, {best.p_segment:.1f} W in the coil.")
