"""How a page runs a job in a worker, and shows its progress."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

import streamlit as st

from isc_opt import InputError, Motor

from .forms import Form
from .messages import in_page_words, plain
from .workers import Job
from .workspace import current_motor, current_page, workspace

_T = TypeVar("_T")

# Each tab is a thread, and CasADi is not thread-safe. So a page must leave slow work to a worker.
PAGE_LOCK = threading.Lock()
_REFRESH = 1.0  # s, of a progress bar
_PATIENCE = 0.3  # s, after which a page says what it waits for


class _Inputs(NamedTuple):
    motor: Motor
    edits: dict[str, dict[str, Any]]  # by form


@contextmanager
def _letting_other_tabs_run() -> Iterator[None]:
    PAGE_LOCK.release()
    try:
        yield
    finally:
        PAGE_LOCK.acquire()


def computed(what: str, function: Callable[..., _T], *arguments: Any) -> _T:
    """Wait for `function(*arguments)`, which is kept until the arguments change.

    `what` is shown meanwhile, such as "Building the tables".
    """
    previews, notice, call = workspace().previews, st.empty(), (function, arguments)
    while True:
        job = previews.get(what)
        # An outdated one may finish, or each step of a slider would start a process.
        if job is None or (not job.running and job.call != call):
            job = previews[what] = Job(function, *arguments)
        if job.running:
            with _letting_other_tabs_run():
                job.wait(_PATIENCE)
        if not job.running and job.call == call:
            break
        notice.caption(f"{what} ...")  # also where Streamlit breaks off for a newer edit
    notice.empty()
    if job.state == "failed":
        previews.pop(what, None)
        raise InputError(job.value)
    value: _T = job.value
    return value


@st.fragment(run_every=_REFRESH)
def _show_progress(job: Job, title: str = "") -> None:
    if not job.running:
        st.rerun()
    message, share = job.progress
    st.progress(min(max(share, 0.0), 1.0), title or plain(message))


def show_other_jobs() -> None:
    for page, job in list(workspace().jobs.items()):
        if page != current_page():
            if job.running:
                _show_progress(job, f"{page}: running")
            else:
                st.caption(f"{page}: {job.state}")


def _show_outdated(result: Job) -> None:
    inputs: _Inputs = result.context
    if inputs.motor != current_motor():
        st.info("The motor has changed since the last result, which is therefore hidden.")
        return
    st.info("The inputs have changed since the last result, which is therefore hidden.")
    if st.button("Go back to that result and its inputs"):
        for name, edits in inputs.edits.items():
            Form(name).replace(edits)
        st.rerun()


def background(
    form: Form, label: str, function: Callable[..., _T], *arguments: Any, invitation: str = ""
) -> _T | None:
    """A button that runs `function(*arguments)`. Gives the result only for these very arguments.

    The job goes on through a change of page or a reload. It cannot start while `form` has errors.
    """
    work, page, call = workspace(), current_page(), (function, arguments)
    job = work.jobs.get(page)
    buttons, status = st.container(horizontal=True), st.container()
    running = bool(job and job.running)
    if buttons.button(label, type="primary", disabled=running) and not running:
        if form.valid:
            edits = {item.name: dict(item.edits) for item in form.lineage}
            work.jobs[page] = Job(function, *arguments, context=_Inputs(work.motor, edits))
            st.rerun()
        status.error("Correct the errors above first.")
    with status:
        if job and running:
            if buttons.button("Cancel"):
                job.cancel()
                with _letting_other_tabs_run():
                    job.wait(5.0)
                st.rerun()
            _show_progress(job)
            if job.call != call:
                st.warning("This job runs with the inputs as they were when it started.")
            return None
        if job and job.state == "finished":
            work.results[page] = job
        elif job and job.state == "cancelled":
            st.info("The job was cancelled.")
        elif job:
            earlier = "" if job.call == call else "With the earlier inputs: "
            (st.warning if earlier else st.error)(earlier + plain(in_page_words(job.value)))
        result = work.results.get(page)
        if result and form.valid and result.call == call:
            value: _T = result.value
            return value
        if result:
            _show_outdated(result)
        elif invitation and not job:
            st.info(invitation)
    return None
