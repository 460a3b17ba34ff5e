from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from drive_logs import drive_log
from pytest import approx

import isc_opt
from isc_opt import InputError
from isc_opt.jobs._logs import recording_of
from isc_opt.logs.checks import Given
from isc_opt.logs.fitting import fit_parameters

MOTOR = isc_opt.load_motor("paper")
REAL = replace(MOTOR, r_s=0.8, l_d=1.3e-3, l_q=1.3e-3, lambda_pm=8.2e-3)
POINTS = [(500, 2j), (500, 6j), (1800, 6j), (1800, 1.5j), (1800, -4 + 2j)]


def test_a_varied_log_gives_a_motor_file(cli, tmp_path):
    log, out = tmp_path / "log.csv", tmp_path / "fitted.toml"
    pd.DataFrame(drive_log(REAL, POINTS, dead_time=0.01)).to_csv(log, index=False)
    found = cli("identify", "paper", log, "--out", out, "--json").json
    assert (found["undetermined"], found["warnings"]) == ([], [])
    assert found["rpm"] == approx([227.4, 818.5], rel=1e-3)
    motor = isc_opt.load_motor(out)
    for key in ("r_s", "l_d", "l_q", "lambda_pm"):
        assert getattr(motor, key) == approx(getattr(REAL, key), rel=0.02)
        assert f"+- {found[key]['uncertainty']:.2g}" in out.read_text()
    assert found["dead_time"]["value"] == approx(0.01, rel=0.1) and not motor.salient
    assert "is an input" in cli("identify", out, log, "--out", out).err


def test_one_operating_point_tells_nothing_however_long():
    result = isc_opt.identify(MOTOR, drive_log(REAL, [(1400, 4j)], periods=6000, noise=0.01))
    assert result.to_dict()["undetermined"] == list(result.estimates)
    assert result.motor == MOTOR and result.text.count("cannot tell it") == 5


def test_the_intervals_cover_and_are_of_use():
    covered, narrow = [], []
    for seed in range(8):
        random = np.random.default_rng(seed)
        r_s, l_eq, flux = random.uniform(0.75, 1.3, 3) * [0.63, 1.68e-3, 9.05e-3]
        real, dead = (
            replace(MOTOR, r_s=r_s, l_d=l_eq, l_q=l_eq, lambda_pm=flux),
            random.uniform(0, 0.02),
        )
        points = random.uniform([400, -4, -6], [1800, 0, 6], (5, 3)).tolist()
        log = drive_log(real, [(w, complex(d, q)) for w, d, q in points], 500, seed, dead)
        log["theta_e"] += random.uniform(-0.1, 0.1)
        read = recording_of(log, MOTOR, None, None, Given(), None, lambda share: None)
        fit, truth = fit_parameters(MOTOR, read, len(read.t), 0.2), vars(real) | {"dead_time": dead}
        covered += [abs(fit.values[k] - truth[k]) < 2 * fit.deviations[k] for k in fit.values]
        narrow += [fit.deviations[k] < 0.05 * truth[k] for k in ("r_s", "l_d", "l_q", "lambda_pm")]
    assert np.mean(covered) >= 0.9 and np.mean(narrow) >= 0.75


def test_only_what_comes_before_a_short_is_used():
    result = isc_opt.identify(MOTOR, drive_log(REAL, POINTS, short=(3100, 0.1)))
    assert "not healthy: Short in phase b" in result.warnings[0]
    assert result.motor.l_q == approx(REAL.l_q, rel=0.02)
    with pytest.raises(InputError, match="not healthy"):
        isc_opt.identify(MOTOR, drive_log(REAL, POINTS[2:], short=(0, 0.1)))
