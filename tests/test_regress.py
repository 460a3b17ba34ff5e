import shutil

import pytest
from conftest import ROOT

from isc_opt.references.solvers import discs, shaping

PAPER_FILE = ROOT / "isc_opt" / "machine" / "motors" / "paper.toml"


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.heavy
def test_the_shipped_baseline_holds_from_any_folder(cli):
    done = cli("regress", "--json")
    assert (done.status, done.json["passed"]) == (0, True)
    assert done.json["motors"][0]["values"] > 10_000


def test_a_changed_solver_is_caught(cli, monkeypatch):
    original = discs.loss_disc
    monkeypatch.setattr(discs, "loss_disc", lambda g_f, *rest: original(1.001 * g_f, *rest))
    done = cli("regress", "paper")
    assert done.status == 1
    assert "tables: i_q_max moved" in done.out


def test_a_user_keeps_a_baseline_and_is_told_what_moved(cli, tmp_path):
    text = PAPER_FILE.read_text().replace('name = "paper"', 'name = "../mine"')
    (tmp_path / "mine.toml").write_text(text)
    assert cli("regress", "mine.toml").status == 2
    assert cli("regress", "mine.toml", "--update").status == 0
    assert (tmp_path / "lookup_tables" / "mine" / "trajectories.csv").exists()
    assert cli("regress", "mine.toml").status == 0
    (tmp_path / "mine.toml").write_text(text.replace("r_s = 0.63", "r_s = 0.64"))
    done = cli("regress", "mine.toml")
    assert done.status == 1
    assert "trajectories: isc-aware.i_d moved at" in done.out and "omega_e =" in done.out
    assert "the motor file has changed" in done.out


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format_version: 1", "format_version: 2", "upgrade isc-opt"),
        ("i_q_max", "i_q_top", "i_q_max is missing"),
        (",8.0,", ",nan,", "line 8"),
    ],
)
def test_a_damaged_baseline_is_bad_input(old, new, message, cli, tmp_path):
    shutil.copytree(ROOT / "lookup_tables" / "paper", tmp_path / "base" / "paper")
    path = tmp_path / "base" / "paper" / "tables.csv"
    path.write_text(path.read_text().replace(old, new, 1))
    done = cli("regress", "paper", "--baseline", "base")
    assert done.status == 2
    assert message in done.err


def test_a_changed_shaping_is_caught_and_an_older_baseline_says_so(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(shaping, "best_gain", lambda g_f, g_f_3: g_f / (2.01 + g_f + g_f_3))
    done = cli("regress", "paper")
    assert done.status == 1 and "harmonic: rule.i_d_cos moved" in done.out
    assert "nlp.i_d_cos" not in done.out
    without = shutil.ignore_patterns("harmonic.csv")
    shutil.copytree(ROOT / "lookup_tables" / "paper", tmp_path / "base" / "paper", ignore=without)
    done = cli("regress", "paper", "--baseline", "base")
    assert done.status == 0 and "harmonic strategy was not compared" in done.out
