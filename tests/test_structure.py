"""The shape of the control law, and whether its C can be read without the Python."""

import inspect
import re

import pytest
from conftest import ROOT
from motors import MOTORS, variant

import isc_opt
from isc_opt.blocks.records import members
from isc_opt.control.build import Build
from isc_opt.control.entries import control_entry, estimator_entry, reference_entry
from isc_opt.control.tuning import Tuning
from isc_opt.references.tables import build_tables

RECORDS = "isc_opt.control.records"
SALIENT = variant("paper", motor={"l_d": 1.2e-3, "l_q": 2.4e-3})


def package(item):
    return item.__module__.rpartition(".")[0]


@pytest.fixture(scope="module")
def blocks():
    choices = (MOTORS["paper"], "harmonic"), (SALIENT, "isc-aware")
    builds = [Build(motor, strategy, build_tables(motor)) for motor, strategy in choices]
    entries = [f(b) for b in builds for f in (control_entry, estimator_entry, reference_entry)]
    return {item.function: item for entry in entries for item in entry.blocks}.values()


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    isc_opt.export_firmware("paper", folder)
    return {path.stem: path.read_text() for path in (folder / "firmware" / "src").iterdir()}


@pytest.fixture(scope="module")
def source(sources):
    return "".join(sources.values())


def test_each_record_lives_with_a_block_that_writes_it_or_below_the_stages(blocks):
    homeless = {item.owns for item in blocks} - {
        item.owns for item in blocks if item.owns.__module__ == item.function.__module__
    }
    # The public structs stand together, and the solvers in Python read the limits too.
    assert {kind.__module__ for kind in homeless if package(kind) != RECORDS} <= {
        "isc_opt.control.interface",
        "isc_opt.references.limits",
        "types",  # the table cells, which lookup.py makes at run time
    }


def test_the_loops_and_references_read_only_the_diagnosis_and_its_probe(blocks):
    read = {
        kind.__name__
        for item in blocks
        if package(item.function).endswith((".foc", ".references"))
        for kind in item.reads.values()
        if ".diagnosis" in kind.__module__
    }
    assert read == {"Diagnosis", "Probe"}


def test_every_constant_is_used_and_has_its_reason(source):
    code = "".join(path.read_text() for path in (ROOT / "isc_opt" / "control").rglob("*.py"))
    for name, meta in members(Tuning):
        assert re.search(rf"\btune\.{name}\b", code), name
        assert len(meta["doc"].split()) >= 3
        assert re.search(rf"#define ISC_{name.upper()} .*/\* ", source)


def test_the_c_keeps_the_laws_names(source):
    assert not re.search(r"\bt\d+\b", source)
    body = re.search(r"void isc_identify\(.*?\n}", source, re.DOTALL)[0]
    names = ("u_phase_re", "measured_im", "innovation_re", "error_variance", "admittance_re")
    places = [body.index(f"const float {name} = ") for name in names[:3]]
    assert places == sorted(places) and all(f" {name} = " in body for name in names)
    # A number tells apart two values that have one name. An element's index is no such number.
    blocks = [re.findall(r"const \w+ (\w+) = ", body) for body in source.split("\n}\n")]
    numbered = [n for names in blocks for n in names if re.sub(r"_\d+$", "", n) in set(names) - {n}]
    assert len(numbered) < 0.04 * sum(map(len, blocks))


def test_the_c_has_a_file_for_each_stage_and_a_driver_without_arithmetic(sources):
    homes = {"protect": "fast", "identify": "diagnosis", "filter_currents": "estimation"}
    for name, stage in homes.items():
        assert [k for k, text in sources.items() if f"void isc_{name}(" in text] == [f"isc_{stage}"]
    assert "const float" not in sources["isc_control"]


def test_the_c_spells_out_enumerations(source):
    assert "== ISC_FAULT_SHORT" in source and "ISC_BRIDGE_SHORT : ISC_BRIDGE_OFF" in source
    assert not re.search(r"->(kind|mode|bridge) (=|==|!=|<|<=) \d|\d\.0f <=? \w+->kind", source)


def test_the_laws_comments_stand_above_what_they_explain(sources):
    assert re.search(r"defeat the latch\. \*/\n +const float overload = ", sources["isc_fast"])


def test_each_block_that_computes_says_which_equation(blocks):
    # These only copy, compare or count.
    plain = (
        "accept",
        "answer",
        "check",
        "fetch",
        "gather",
        "issue",
        "name",
        "pick",
        "publish",
        "start",
    )
    silent = [
        item.function.__name__
        for item in blocks
        if not item.function.__name__.startswith(plain)
        if not re.search(r"Eq\. \(\d+\)|[<>+-]?= ", inspect.getdoc(item.function))
    ]
    assert not silent, " ".join(silent)
