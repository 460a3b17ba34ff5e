"""The plots of Zezula, Kozovsky, Buchta and Blaha, "Interturn Short Circuit Fault Mitigation in
PMSMs", computed for their motor. The responses are simulated, where the paper's are measured.
"""

import isc_opt

# The limits in the dq plane, and the path of the ISC-aware MTPA within them.
isc_opt.plot_constraints("paper").savefig("constraints.png")

# Each strategy at its most torque, with 6 of a coil's 25 turns shorted through 60 mohm.
isc_opt.plot_trajectories("paper", sigma=6 / 25, r_sc=0.06).savefig("trajectories.png")

# R_sc falls in four steps, with mitigation off and on. Each step lasts 0.3 s, and 2 s in the
# paper. The bundled scenarios have its full length: plot_response("paper", "paper-1400-1.0-on").
steps = [
    {"t": 0.3 * number, "sigma": 6 / 25, "r_sc": r_sc}
    for number, r_sc in enumerate((0.456, 0.0614, 0.02, 0.0161), start=1)
]
runs = [{"duration": 1.5, "omega_e": speed, "load": 1, "fault": steps} for speed in (1400, 2000)]
response = isc_opt.plot_response("paper", *runs)
response.savefig("response.png")
print("Wrote constraints.png, trajectories.png and response.png.")
