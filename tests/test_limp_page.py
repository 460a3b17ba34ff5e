"""The app's limp-home page, without a browser."""

import pytest
from test_app_parts import enter, errors_by_field, page_of, widget  # noqa: F401
from test_thermal_drive import MOTOR


def test_a_trip_is_planned_for_a_motor_with_heat(page_of):  # noqa: F811
    page = page_of(
        "from isc_opt.app.views import limp", "limp.show()", "found = workspace.workspace()"
    )
    assert "needs the thermal model" in page.info[0].value
    work = page.session_state["found"]
    work.motor = MOTOR
    widget(page.run().selectbox, "Replay").select("none")
    enter(page, {"Duration (s)": "2", "Load points (rpm:Nm)": "5:1", "Winding (°C)": "hot"})
    assert list(errors_by_field(page)) == ["Load points (rpm:Nm)", "Winding (°C)"]
    enter(page, {"Load points (rpm:Nm)": "0:0, 300:0.1", "Winding (°C)": "80"})
    widget(page.button, "Run").click().run()
    work.jobs["page"].wait(180)
    assert "revolutions in 2 s" in page.run().table[0].value.loc["best", "result"]
    assert work.results["page"].value.profile["rpm"].max() == pytest.approx(300)
    assert len(page.get("plotly_chart")) == 1
    assert any("met no measurement" in item.value for item in page.caption)
