"""A browser tab's work. It lives in the server under a name in the tab's address, because
Streamlit's own session ends with a reload."""

import re
import secrets
import tempfile
import threading
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import Any

import streamlit as st

from isc_opt import Motor, load_motor

from .workers import Job

MAX_WORKSPACES = 50
_PARAMETER = "work"


class Upload:
    """A user's file, on disk for as long as something refers to it."""

    def __init__(self, name: str, content: bytes | memoryview) -> None:
        self.name = PureWindowsPath(name).name
        self._folder = tempfile.TemporaryDirectory(prefix="isc-opt-", ignore_cleanup_errors=True)
        suffix = re.search(r"\.\w{1,8}$", self.name, re.ASCII)
        self.path = Path(self._folder.name) / f"upload{suffix[0] if suffix else ''}"
        self.path.write_bytes(content)


@dataclass
class Workspace:
    motor: Motor = field(default_factory=lambda: load_motor("paper"))
    maps: dict[str, bytes] = field(default_factory=dict)  # the motor's flux map, by its file name
    motor_edits: dict[str, Any] = field(default_factory=dict)  # the form that gave the motor
    edits: dict[str, dict[str, Any]] = field(default_factory=dict)  # by form, then by field
    jobs: dict[str, Job] = field(default_factory=dict)  # each page's latest
    results: dict[str, Job] = field(default_factory=dict)  # each page's latest that succeeded
    previews: dict[str, Job] = field(default_factory=dict)  # what pages compute unasked

    @property
    def busy(self) -> bool:
        return any(job.running for job in list(self.jobs.values()))


_workspaces: dict[str, Workspace] = {}  # the least recently used first
_lock = threading.Lock()


def open_workspace() -> None:
    """The session's, else the one that the address names, else a new one."""
    name = st.session_state.get(_PARAMETER) or st.query_params.get(_PARAMETER, "")
    with _lock:
        found = _workspaces.pop(name, None) or st.session_state.get("workspace")
        lost = name and not found
        name = name if found else secrets.token_hex(8)
        for old in list(_workspaces)[: 1 - MAX_WORKSPACES]:
            if not _workspaces[old].busy:
                del _workspaces[old]
        found = _workspaces[name] = found or Workspace()
    st.session_state.update({_PARAMETER: name, "workspace": found})
    if lost:
        st.toast("The app no longer holds this tab's work, so it starts afresh.", duration="long")


def turn_to(page: str) -> None:
    """A change of page drops the browser's widgets, and the workspace's name from the address."""
    if st.session_state.get("page") != page:
        st.session_state.update(page=page, widgets={})
    if st.query_params.get(_PARAMETER) != st.session_state[_PARAMETER]:
        st.query_params[_PARAMETER] = st.session_state[_PARAMETER]


def workspace() -> Workspace:
    found: Workspace = st.session_state["workspace"]
    return found


def current_page() -> str:
    return str(st.session_state["page"])


def current_motor() -> Motor:
    return workspace().motor
