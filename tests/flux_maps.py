"""Flux maps for tests, and searches on them that share nothing with the product."""

import numpy as np
from scipy.interpolate import RectBivariateSpline
from scipy.io import loadmat

from isc_opt import load_motor

DRIVE = {"i_max": 200, "u_dc": 400, "t_s": 1e-4}
PUBLISHED = {  # file, r_s, pole pairs, i_max, u_dc, omega_e_max
    "baldor": ("baldor/baldor_400rpm_map.npz", 0.63, 2, 18, 540, 750),
    "brusa": ("brusa/LUT_BRUSA_jax_grad.mat", 0.0179, 3, 250, 400, 3400),
}


def made_up_flux(i_d, i_q):
    """The bundled motor's, Wb. The model has no such term."""
    x, y = (i_d + 60) / 330, i_q / 130
    r = np.sqrt(x**2 + y**2 + 1e-18)
    shared = 9.5 * np.tanh(r) / r
    return 0.069 + 0.22e-3 * i_d + shared * x / 330, 0.26e-3 * i_q + shared * y / 130


def made_up_grid():
    """The axes, and the fluxes indexed [d, q]."""
    i_d, i_q = np.arange(-240.0, 121, 20), np.arange(-240.0, 241, 20)
    return i_d, i_q, *np.round(made_up_flux(*np.meshgrid(i_d, i_q, indexing="ij")), 6)


def mapped(file, drive=None, limits=None, **keys):
    motor = {"flux_map": str(file), "r_s": 0.025, "pole_pairs": 4, "n_s": 8, **keys}
    return load_motor({"motor": motor, "drive": DRIVE | (drive or {}), "limits": limits or {}})


def published(shared, name):
    """The motor, and its raw grid."""
    file, r_s, pole_pairs, i_max, u_dc, top = PUBLISHED[name]
    path, drive = shared / "flux_maps" / file, {"i_max": i_max, "u_dc": u_dc, "omega_e_max": top}
    motor = mapped(path, drive, r_s=r_s, pole_pairs=pole_pairs)
    if name == "baldor":
        i, psi = (np.load(path)[key] for key in ("i_s_dq", "psi_s_dq"))
        return motor, (i[:, 0].real, i[0].imag, psi.real, psi.imag)
    data = loadmat(path)
    axes = (data[key].ravel().astype(float) for key in ("i_d_vec", "i_q_vec"))
    return motor, (*axes, data["Psi_d"].T, data["Psi_q"].T)


def symmetric(grid):
    i_d, i_q, psi_d, psi_q = grid
    return i_d, i_q, (psi_d + psi_d[:, ::-1]) / 2, (psi_q - psi_q[:, ::-1]) / 2


class BruteForce:
    """Every current of a fine mesh, on a spline through the raw grid."""

    def __init__(self, motor, grid):
        self.motor = motor
        self.splines = [RectBivariateSpline(*grid[:2], psi) for psi in grid[2:]]
        i_d, i_q = (motor.i_max * np.linspace(-1, end, n) for end, n in ((0, 601), (1, 1201)))
        self.i = i_d[:, None] + 1j * i_q
        self.psi = self.splines[0](i_d, i_q) + 1j * self.splines[1](i_d, i_q)
        self.torque = 1.5 * motor.pole_pairs * (self.psi.conj() * self.i).imag

    def torque_at(self, i_d, i_q):
        psi_d, psi_q = (spline.ev(i_d, i_q) for spline in self.splines)
        return 1.5 * self.motor.pole_pairs * (psi_d * i_q - psi_q * i_d)

    def best(self, omega_e, torque, g_f):
        """The current, complex, and the torque of the least loss nearest to the request."""
        m = self.motor
        u2 = np.abs(m.r_s * self.i + 1j * omega_e * self.psi) ** 2
        loss = np.abs(self.i) ** 2 + g_f * u2 / (m.r_s**2 + (omega_e * m.l_eq) ** 2)
        allowed, made = (u2 <= m.u_max**2) & (loss <= m.i_max**2), np.sign(torque) * self.torque
        enough = allowed & (made >= min(abs(torque), made[allowed].max()))
        at = np.where(enough, loss, np.inf).argmin()
        return self.i.flat[at], self.torque.flat[at]
