"""The app's pages, what stands around them, and the one place where an error ends a page."""

import streamlit as st

from isc_opt import InputError, SolverError

from .background import PAGE_LOCK, show_other_jobs
from .forms import take_edits
from .messages import in_page_words, plain
from .views import campaign, diagnose, envelope, export, limp, motor, region, simulation
from .workspace import current_motor, open_workspace, turn_to

_PAGES = {
    "motor": ("Motor", motor.show),
    "region": ("Feasible region", region.show),
    "envelope": ("Envelope", envelope.show),
    "simulation": ("Simulation", simulation.show),
    "limp": ("Limp home", limp.show),
    "diagnose": ("Diagnose", diagnose.show),
    "export": ("Export", export.show),
    "campaign": ("Campaign", campaign.show),
}
# In a narrow window the margins give way, and a column wraps before its plot or table is squeezed.
_STYLE = """<style>
@media (max-width: 1200px) {
    .stSidebar:not([data-collapsed="true"], [aria-expanded="false"]) {
        min-width: 12rem !important; width: 12rem !important
    }
}
.stMainBlockContainer {padding: 3rem 2rem}
.stColumn:has(.stPlotlyChart, table) {min-width: 21rem}
</style>"""


def show() -> None:
    st.set_page_config(page_title="isc-opt", layout="wide")
    open_workspace()
    take_edits()
    pages = [
        st.Page(view, title=title, url_path=path, default=path == "region")
        for path, (title, view) in _PAGES.items()
    ]
    page = st.navigation(pages)
    turn_to(page.title)
    st.html(_STYLE)
    st.header(page.title)
    try:
        with PAGE_LOCK:
            page.run()
    except (InputError, SolverError) as error:
        st.error(plain(in_page_words(str(error))))
    with st.sidebar:
        st.text(f"Motor: {current_motor().name}")
        st.caption("The firmware is verified in simulation, not on a TC397 or a real motor.")
        if motor.has_unused_edits():
            st.warning("The Motor page has edits that are not in use yet.")
        show_other_jobs()
