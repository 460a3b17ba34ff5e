"""What an output folder holds after an interrupt, a kill, a locked file or a second run."""

import errno
import io
import os
import signal
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import count
from pathlib import Path

import pytest
from conftest import ROOT
from motors import MOTORS

import isc_opt
from isc_opt import _files
from isc_opt._files import check_writable, locked, open_atomically, write_files
from isc_opt.campaigns.journal import Journal
from isc_opt.cli import main
from isc_opt.jobs.campaign import campaign_plan
from isc_opt.jobs.export import Bundle

OLD = {"a.csv": "old", "sub/b.c": "old", "c.json": "old"}
NEW = dict.fromkeys([*OLD, "sub/d.h"], "new")
USERS = {"notes.txt": "mine", ".isc-opt-mine.tmp": "mine", "sub/.1234.tmp": "mine"}


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def at_rename(patch, number, action):
    """Call `action` in place of one rename."""
    calls = count()

    def wrap(rename):
        return lambda *paths: action() if next(calls) == number else rename(*paths)

    patch.setattr(Path, "replace", wrap(Path.replace))
    patch.setattr(Path, "rename", wrap(Path.rename))


def raising(error):
    def action(*_):
        raise error

    return action


RENAMES = range(len(OLD) + 1 + len(NEW))
IN_USE = PermissionError(errno.EACCES, "Permission denied")


@pytest.mark.parametrize("number", RENAMES)
@pytest.mark.parametrize("error", [KeyboardInterrupt(), IN_USE])
def test_a_failure_at_any_rename_leaves_one_whole_set(tmp_path, monkeypatch, number, error):
    write_files(tmp_path, OLD | USERS)
    at_rename(monkeypatch, number, raising(error))
    with pytest.raises(isc_opt.InputError if error is IN_USE else KeyboardInterrupt):
        write_files(tmp_path, NEW)
    finishes = error is not IN_USE and number > len(OLD)
    assert contents(tmp_path) == (NEW if finishes else OLD) | USERS


def test_a_locked_file_is_named(tmp_path, monkeypatch):
    write_files(tmp_path, OLD)
    at_rename(monkeypatch, 1, raising(IN_USE))
    with pytest.raises(isc_opt.InputError, match=r"b\.c: Permission denied.*has it open"):
        write_files(tmp_path, NEW)


def test_a_full_disk_changes_nothing_and_makes_no_folder(tmp_path, monkeypatch):
    write_files(tmp_path, OLD)
    monkeypatch.setattr(Path, "write_bytes", raising(OSError(errno.ENOSPC, "No space left")))
    for folder in (tmp_path, tmp_path / "new" / "deeper"):
        with pytest.raises(isc_opt.InputError, match=r"a\.csv: No space left"):
            write_files(folder, NEW)
    assert contents(tmp_path) == OLD and not (tmp_path / "new").exists()


def killed(work):
    """Run `work` in a child, which it must end by calling its argument."""
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # about threads
        child = os.fork()
    if not child:
        try:
            work(lambda: os.kill(os.getpid(), signal.SIGKILL))
        finally:
            os._exit(1)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL


forks = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")


@forks
@pytest.mark.parametrize("number", RENAMES)
def test_a_kill_mixes_nothing_and_the_next_run_completes_the_set(tmp_path, monkeypatch, number):
    write_files(tmp_path, OLD | USERS)
    killed(lambda kill: (at_rename(monkeypatch, number, kill), write_files(tmp_path, NEW)))
    assert len({text for name, text in contents(tmp_path).items() if name in NEW}) <= 1
    check_writable(tmp_path, folder=True)
    assert contents(tmp_path) == (NEW if number > len(OLD) else OLD) | USERS


@forks
def test_a_killed_trace_is_cleared_and_a_running_one_is_not(tmp_path):
    def trace(kill):
        with open_atomically(tmp_path / "killed.csv") as stream:
            print("rows", file=stream, flush=True)
            kill()

    write_files(tmp_path, USERS)
    with open_atomically(tmp_path / "running.csv") as stream:
        stream.write("whole")
        killed(trace)
        assert "rows\n" in contents(tmp_path).values()
        write_files(tmp_path, {"next.csv": "next"})
    assert contents(tmp_path) == USERS | {"running.csv": "whole", "next.csv": "next"}


def test_a_folder_that_another_process_holds_is_refused_until_it_dies(tmp_path, monkeypatch, cli):
    monkeypatch.setattr(_files, "_PATIENCE", 0)
    script = "import sys, pathlib, isc_opt._files as f\n"
    script += "with f.locked(pathlib.Path(sys.argv[1])): print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], **pipes) as other:
        other.stdout.readline()
        for job in ("campaign", "design", "export"):
            done = cli(job, "paper", "--out", tmp_path)
            assert (done.status, "another run of isc-opt is writing" in done.err) == (2, True)
        with pytest.raises(isc_opt.InputError, match="another run"):
            write_files(tmp_path, NEW)
        write_files(tmp_path, {"one.csv": "a single file needs no lock"})
        other.kill()
    write_files(tmp_path, NEW)
    assert contents(tmp_path).keys() == {*NEW, "one.csv"}


def test_runs_that_race_for_a_folder_take_turns(tmp_path, monkeypatch):
    def run(name):
        for _ in range(15):
            with locked(tmp_path):
                write_files(tmp_path, dict.fromkeys(NEW, name))
                assert {(tmp_path / file).read_text() for file in NEW} == {name}

    monkeypatch.setattr(_files, "_PATIENCE", 60)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(run, "abcd"))
    assert contents(tmp_path).keys() == NEW.keys()


def test_a_file_system_without_locks_is_still_written(tmp_path, monkeypatch):
    monkeypatch.setattr("filelock.FileLock.acquire", raising(NotImplementedError()))
    with open_atomically(tmp_path / "running.csv") as stream:
        write_files(tmp_path, NEW)
        stream.write("whole")
    assert contents(tmp_path) == NEW | {"running.csv": "whole"}


def test_a_locked_file_keeps_an_earlier_campaign_together(tmp_path, monkeypatch):
    monkeypatch.setattr("isc_opt.campaigns.journal.firmware_hash", lambda *_: "")  # takes seconds
    journal = Journal(tmp_path, campaign_plan("paper"))
    files = dict.fromkeys(("worst/a.toml", "campaign.html", "campaign.json", "cases.jsonl"), "old")
    write_files(tmp_path, files)
    at_rename(monkeypatch, 2, raising(IN_USE))
    with pytest.raises(isc_opt.InputError, match=r"campaign\.json"):
        journal.set_aside()
    assert contents(tmp_path) == files


def test_sources_of_another_prefix_are_mentioned_and_kept(tmp_path, monkeypatch, cli):
    released = ROOT / "tests" / "released" / "0.1.0"
    names = "firmware/include/isc_control.h", "tables/isc_tables.h"
    earlier = {name: (released / Path(name).name).read_text() for name in names}
    with warnings.catch_warnings(action="error"):
        write_files(tmp_path, earlier | {"firmware/src/mine.c": "int mine;"})
        write_files(tmp_path, earlier)
    bundle = Bundle(None, None, earlier)  # emitting the C takes seconds
    monkeypatch.setattr("isc_opt.jobs.export.make_bundle", lambda *_: bundle)
    done = cli("export", "paper", "--out", tmp_path, "--prefix", "pump")
    (note,) = [line for line in done.err.splitlines() if "earlier export" in line]
    assert done.status == 0 and note.startswith("note: ")
    assert note.endswith(": " + ", ".join(names))
    assert {name: (tmp_path / name).read_text() for name in names} == earlier


@pytest.mark.parametrize("encoding", ["ascii", "cp437", "cp1252"])
def test_a_console_that_is_not_utf_8(tmp_path, monkeypatch, encoding):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding=encoding))
    with pytest.raises(SystemExit) as stop:
        main(["init", str(tmp_path / "电机.toml"), "--like", "paper"])
    sys.stdout.flush()
    assert (stop.value.code, rb"\u7535\u673a.toml" in sys.stdout.buffer.getvalue()) == (0, True)
    assert isc_opt.load_motor(tmp_path / "电机.toml") == replace(MOTORS["paper"], name="电机")
