"""The app's entry: its pages, and the one place where bad input becomes a message."""

import streamlit as st
from isc_opt.app.shared import current_motor, plain
from isc_opt.app.views import campaign, diagnose, envelope, export, motor, region, simulation

from isc_opt import InputError, SolverError

st.set_page_config(page_title="isc-opt", layout="wide")
pages = [
    st.Page(motor.show, title="Motor", url_path="motor"),
    st.Page(region.show, title="Feasible region", url_path="region", default=True),
    st.Page(envelope.show, title="Envelope", url_path="envelope"),
    st.Page(simulation.show, title="Simulation", url_path="simulation"),
    st.Page(diagnose.show, title="Diagnose", url_path="diagnose"),
    st.Page(export.show, title="Export", url_path="export"),
    st.Page(campaign.show, title="Campaign", url_path="campaign"),
]
page = st.navigation(pages)
st.header(page.title)
try:
    page.run()
except (InputError, SolverError) as error:
    st.error(plain(str(error)))
st.sidebar.text(f"Motor: {current_motor().name}")
st.sidebar.caption("The firmware is verified in simulation, not on a TC397 or a real motor.")
