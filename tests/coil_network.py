"""A delta as a netlist of single coils, solved by LSODA. It shares no code with the plants."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import null_space

LEADS = np.radians([30, -90, -210])  # of u_ab, u_bc and u_ca over u_a


class CoilNetwork:
    """The first branches are the inverter's legs, the short, and both parts of the shorted coil."""

    def __init__(self, motor, fault, emf_3=0.0):
        self.motor, self.emf_3, self.kind = motor, emf_3, fault.get("kind", "short")
        self.switch, place = fault.get("switch"), "abc".index(fault["phase"])
        self.line, sigma = np.arange(3) == place, fault.get("sigma", 0.0)
        r_coil = 3 * motor.r_s * motor.n_p / motor.n_s
        # Each is (from, to, ohm, winding, coil, share of the coil's turns).
        parts = [("link", k, fault.get("resistance", 0) * (k == place), 0, -1, 0) for k in range(3)]
        for number, (k, b, c) in enumerate(np.ndindex(3, motor.n_p, motor.n_s)):
            start = (k, b, c) if c else k
            end = (k, b, c + 1) if c + 1 < motor.n_s else (k + 1) % 3
            if sigma and (k, b, c) == (place, 0, 0):
                parts[3:3] = [
                    (start, "tap", fault["r_sc"], k, -1, 0),
                    (start, "tap", r_coil * sigma, k, number, sigma),
                    ("tap", end, r_coil * (1 - sigma), k, number, 1 - sigma),
                ]
            else:
                parts.append((start, end, r_coil, k, number, 1))
        starts, ends, *columns = zip(*parts, strict=True)
        self.ohms, self.winding, self.coil, self.share = map(np.array, columns)
        nodes = dict.fromkeys(starts + ends)
        self.loops = null_space([[(a == n) - (b == n) for a, b, *_ in parts] for n in nodes])

    def _fluxes(self, theta):
        """The branches' inductances, H, and what they link of the magnet, Wb."""
        m, angle = self.motor, theta + LEADS[self.winding]
        phases = (m.l_d + m.l_q) * np.cos(angle[:, None] - angle) + m.l_0
        phases += (m.l_d - m.l_q) * np.cos(angle[:, None] + angle)
        own = m.n_p / m.n_s * (self.coil[:, None] == self.coil)
        coupling = np.where(self.winding[:, None] == self.winding, own, 1 / m.n_s**2)
        magnet = np.sqrt(3) * m.lambda_pm * (np.cos(angle) + self.emf_3 / 3 * np.cos(3 * angle))
        return phases * coupling * np.outer(self.share, self.share), magnet * self.share / m.n_s

    def _currents(self, theta, flux):
        (inductance, magnet), loops = self._fluxes(theta), self.loops
        return loops @ np.linalg.solve(loops.T @ inductance @ loops, flux - loops.T @ magnet)

    def _poles(self, run, k):
        """The range of each pole's voltage, V."""
        duties = np.array([run[f"duty_{phase}"][k] for phase in "abc"])
        low, high = {0: (duties, duties), 1: (0, 1), 2: (0, 0)}[run["bridge"][k]]
        if self.kind == "open_phase":
            low, high = np.where(self.line, -np.inf, low), np.where(self.line, np.inf, high)
        low = np.where(self.line & (self.switch == "upper"), 0, low)
        high = np.where(self.line & (self.switch == "lower"), 1, high)
        return low * self.motor.u_dc, high * self.motor.u_dc

    def currents(self, run):
        """Of each branch at a run's samples, A, for a drive with no delay."""
        m, omega_e = self.motor, run["omega_e"][0]
        blocking = 1e5 * m.u_dc / m.i_max

        def slope(t, flux, low, high):
            i = self._currents(omega_e * t, flux)
            poles = np.clip(0.5 * m.u_dc - blocking * i[:3], low, high)
            return self.loops[:3].T @ poles - self.loops.T @ (self.ohms * i)

        flux, rows = self.loops.T @ self._fluxes(0.0)[1], [np.zeros(len(self.ohms))]
        tolerance = {"rtol": 1e-9, "atol": 1e-10 * m.lambda_pm}
        for k, t in enumerate(run["t"][:-1]):
            span, poles = (t, t + m.t_s), self._poles(run, k)
            flux = solve_ivp(slope, span, flux, "LSODA", args=poles, **tolerance).y[:, -1]
            rows.append(self._currents(omega_e * span[1], flux))
        return np.array(rows)
