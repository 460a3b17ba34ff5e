"""The exported folder, as a firmware engineer would review it."""

import ctypes
import re
import shutil
import subprocess
from pathlib import Path

import casadi as ca
import firmware_cost
import numpy as np
import pytest
from loops import metrics, short
from motors import MOTORS, variant
from pytest import approx

import isc_opt
from isc_opt._native import build_library
from isc_opt.blocks.assembly import Law
from isc_opt.blocks.records import leaves
from isc_opt.control.interface import Input, Output
from isc_opt.export.templates import render
from isc_opt.references.tables import build_tables

pytestmark = pytest.mark.heavy

PAPER = MOTORS["paper"]
SCRATCHPAD = 64 * 1024  # bytes, for the code of one TC397 core
EVERY_OPTION = variant(
    "paper",
    motor={"l_d": 1.2e-3, "l_q": 2.4e-3, "r_fe": 100},
    limits={"i_peak_max": 8, "p_segment_max": 15},
)
HERE = Path(__file__).parent
STRICT = [
    "-std=c99",
    "-Wall",
    "-Wextra",
    "-Wpedantic",
    "-Wconversion",
    "-Wdouble-promotion",
    "-Werror",
]


def exported(motor, folder, **options):
    isc_opt.export_firmware(motor, folder, **options)
    return folder / "firmware"


@pytest.fixture(scope="module")
def firmware(tmp_path_factory):
    hostile = variant("paper", motor={"name": 'a "*/ /end MODULE\n isc_x'})
    return exported(hostile, tmp_path_factory.mktemp("export"))


def sh(*command, cwd=None):
    done = subprocess.run([str(part) for part in command], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def core(firmware):
    return [f"-I{firmware / 'include'}", *sorted((firmware / "src").glob("*.c"))]


@pytest.mark.parametrize("name", ["paper", "one_coil"])
def test_selftest_passes_on_a_cortex_m4f_within_the_budget(name, require, tmp_path):
    require(shutil.which(firmware_cost.COMPILER), "arm-none-eabi-gcc")
    cost = firmware_cost.measure(exported(MOTORS[name], tmp_path))
    assert (cost.mismatches, cost.steps > 300) == (0, True)
    assert 1000 < cost.instructions <= 2500
    assert 0 < cost.stack <= 512 and cost.state <= 2048 and cost.code <= SCRATCHPAD
    assert not [s for s in cost.symbols if re.search(r"__aeabi_(d|\w+2d)|df[23]|malloc|sbrk", s)]


def test_core_has_no_mutable_globals_loops_or_foreign_calls(firmware, compiler, tmp_path):
    sh(
        *compiler,
        *STRICT,
        "-O2",
        "-fno-math-errno",
        "-fno-stack-protector",
        "-c",
        *core(firmware),
        cwd=tmp_path,
    )
    symbols = re.findall(r"^[0-9a-f ]+ (\w) (\S+)$", sh("nm", *tmp_path.glob("*.o")), re.MULTILINE)
    assert {kind.upper() for kind, _ in symbols} <= set("TRU")
    assert {name for kind, name in symbols if kind == "U" and "isc_" not in name} <= {"memset"}
    code = re.sub(
        r"/\*.*?\*/", "", (firmware / "src" / "isc_control.c").read_text(), flags=re.DOTALL
    )
    steps, _, memory = code.partition("static uint32_t isc_checksum")
    assert not re.search(r"\b(while \(|goto|double)", code)
    assert "for (" not in steps and memory.count("for (") == 2


def test_misra_findings_are_the_documented_deviations(firmware, require):
    require(shutil.which("cppcheck"), "cppcheck")
    options = ("-q", "--addon=misra", "--enable=style", "--std=c99", "--template={id}")
    # cppcheck cannot read TASKING's pragmas.
    found = set(sh("cppcheck", *options, "--force", "-U__TASKING__", *core(firmware)).split())
    manual = (HERE.parent / "docs" / "firmware.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\| (\d+\.\d+) ", manual, re.MULTILINE)
    assert found and found <= {f"misra-c2012-{rule}" for rule in listed}


def test_every_option_together_is_clean_and_fits(require, tmp_path):
    require(shutil.which(firmware_cost.COMPILER), "arm-none-eabi-gcc")
    folder = exported(EVERY_OPTION, tmp_path)
    sh(firmware_cost.COMPILER, *STRICT, "-fsyntax-only", *core(folder))
    cost = firmware_cost.measure(folder)
    assert cost.mismatches == 0
    assert cost.instructions <= 6000 and cost.stack <= 1024
    assert cost.state <= 2048 and cost.code <= SCRATCHPAD


@pytest.mark.parametrize(
    ("motor", "options"),
    [
        (PAPER, {}),
        (PAPER, {"strategy": "harmonic"}),
        (MOTORS["traction"], {"reference": "closed-form"}),
        (EVERY_OPTION, {}),
    ],
)
def test_no_input_breaks_the_c_under_the_sanitizers(motor, options, compiler, tmp_path):
    folder = exported(motor, tmp_path, **options)
    checks = (
        "-fsanitize=address,undefined,float-cast-overflow,float-divide-by-zero",
        "-fno-sanitize-recover=all",
    )
    sh(*compiler, *checks, *core(folder), HERE / "fuzz.c", "-lm", "-o", tmp_path / "fuzz")
    steps, faulty = map(int, sh("env", "ASAN_OPTIONS=detect_leaks=0", tmp_path / "fuzz").split())
    assert steps == 600_000 and faulty > 10_000


def test_make_and_cmake_build_it_and_the_selftest_catches_a_wrong_build(
    firmware, require, tmp_path
):
    require(shutil.which("cmake"), "cmake")
    folder = shutil.copytree(firmware, tmp_path / "firmware")
    sh("cmake", "-S", folder, "-B", tmp_path / "build")
    sh("cmake", "--build", tmp_path / "build")
    assert "100% tests passed" in sh("ctest", cwd=tmp_path / "build")
    assert "0 of 384 steps differ" in sh("make", "check", "CFLAGS=-O0", cwd=folder)
    path = folder / "src" / "isc_calibration.c"
    path.write_text(path.read_text().replace(".l_eq = 0.00168f", ".l_eq = 0.0018f"))
    with pytest.raises(AssertionError, match="steps differ"):
        sh("make", "-B", "check", "CFLAGS=-O0", cwd=folder)


def test_two_motors_link_into_one_program(compiler, tmp_path):
    left = exported(PAPER, tmp_path / "left", prefix="left")
    right = exported(MOTORS["drone"], tmp_path / "right", prefix="right")
    (tmp_path / "main.c").write_text(
        '#include "left_selftest.h"\n#include "right_selftest.h"\n'
        "int main(void) { left_state_t a; right_state_t b;\n"
        "left_selftest_result_t x; right_selftest_result_t y;\n"
        "left_selftest(&a, 0, &x); right_selftest(&b, 0, &y);\n"
        "return x.mismatches || y.mismatches || LEFT_T_S <= RIGHT_T_S; }\n"
    )
    parts = [
        p for f in (left, right) for p in (*core(f), f"-I{f}/selftest", *f.glob("*/*_selftest.c"))
    ]
    sh(*compiler, *STRICT, *parts, "main.c", "-lm", "-o", "both", cwd=tmp_path)
    assert sh(tmp_path / "both") == ""
    with pytest.raises(isc_opt.InputError, match="prefix"):
        isc_opt.export_firmware(PAPER, tmp_path, prefix="../x")


def test_the_example_adds_mitigation_to_a_plain_foc(firmware, compiler):
    sh(*compiler, *STRICT, "-fsyntax-only", core(firmware)[0], *firmware.glob("examples/*.c"))
    folders = ("include", "src", "examples")
    sources = {p.name: p.read_text() for folder in folders for p in (firmware / folder).iterdir()}
    ports = {"step": (list(leaves(Input)), list(leaves(Output)))}
    shim = render("host/host_shim.c", build_tables(PAPER), ports=ports)
    for old, new in {
        "control.h": "plain_foc.h",
        "state_t": "foc_state_t",
        "init(": "foc_init(",
    }.items():
        shim = shim.replace(f"isc_{old}", f"isc_{new}")
    results = {}
    for kind in ("plain", "mitigated"):
        source = shim.replace("isc_step(", f"isc_foc_{kind}_step(").replace(
            "t out;", "t out = {0};"
        )
        path = str(build_library(compiler, sources | {"shim.c": source}))
        step = ca.external("host_step", path)
        state = np.zeros(step.numel_in(0))
        ctypes.CDLL(path).host_init(ctypes.c_void_p(state.ctypes.data))
        keys = {"mode": "torque", "omega_e": 1400, "torque": 3, "fault": [short(0.1, phase="c")]}
        results[kind] = metrics(
            PAPER, Law(step, state, np.zeros(0), library=Path(path)), duration=0.3, **keys
        )
    plain, mitigated = results["plain"].final, results["mitigated"].final
    assert results["mitigated"].phase == "c"
    assert plain.p_res > 1.1 * PAPER.p_res_max
    assert mitigated.p_res == approx(PAPER.p_res_max, rel=0.02)
    assert mitigated.torque_ripple < 0.1 * plain.torque_ripple


def test_sine_and_cosine_match_the_library(compiler):
    maths = render("core/maths.h", build_tables(PAPER))
    source = "#include <stdbool.h>\n#include <stdint.h>\ntypedef uint32_t isc_flag_t;\n"
    source += f"#define ISC_INLINE static\n{maths}\n"
    source += "void f(float *x, int n) { for (; n; n--, x += 2) {\n"
    source += "x[1] = isc_cos(*x); *x = isc_sin(*x); } }"
    angles = np.linspace(-100, 100, 200_001, dtype=np.float32)
    values = np.column_stack([angles, angles])
    ctypes.CDLL(str(build_library(compiler, {"f.c": source}))).f(
        ctypes.c_void_p(values.ctypes.data), len(angles)
    )
    exact = np.exp(1j * angles.astype(float))
    assert np.abs(values - np.column_stack([exact.imag, exact.real])).max() < 3e-7


def test_tc397_glue_runs_against_a_mock_and_places_its_sections(firmware, compiler, tmp_path):
    for header in ("IfxEvadc_Adc", "IfxGtm_Tom_PwmHl", "IfxGtm_Tom_Timer", "IfxCpu"):
        (tmp_path / f"{header}.h").write_text('#include "illd_mock.h"\n')
    includes = [f"-I{path}" for path in (tmp_path, HERE, firmware / "selftest", firmware / "tc397")]
    sources = firmware / "tc397" / "isc_tc397.c", firmware / "selftest" / "isc_selftest.c"
    program = tmp_path / "board"
    sh(
        *compiler,
        *STRICT,
        "-DISC_TC397",
        *includes,
        *core(firmware),
        *sources,
        HERE / "illd_mock.c",
        "-lm",
        "-o",
        program,
    )
    assert sh(program) == "ok"
    placed = dict(
        re.findall(r"(\.\w+)\s+[0-9a-f]+\s+(\w+)$", sh("objdump", "-t", program), re.MULTILINE)[
            ::-1
        ]
    )
    assert {".cpu0_psram", ".rodata_cpu0", ".bss_cpu0"} <= set(placed)
    assert placed[".rodata_cpu0"] == "isc_calibration"


def test_a2l_parses_and_matches_the_c(firmware, compiler, tmp_path, monkeypatch):
    from pya2l import import_a2l, model

    monkeypatch.chdir(tmp_path)
    session = import_a2l(
        shutil.copy(firmware / "tc397" / "isc_control.a2l", tmp_path),
        in_memory=True,
        progress_bar=False,
    )
    axes = {axis.name: axis.maxAxisPoints for axis in session.query(model.AxisPts)}
    layouts = {layout.name for layout in session.query(model.RecordLayout)}
    claims = []
    for item in session.query(model.Characteristic):
        assert item.deposit in layouts
        if item.type == "MAP":
            x, y = (axes[axis.axis_pts_ref.axisPoints] for axis in item.axis_descr)
            claims += [f"sizeof {item.name} / sizeof {item.name}[0] == {y}"]
            claims += [f"sizeof {item.name}[0] / sizeof {item.name}[0][0] == {x}"]
        else:
            field = item.name.split(".")[1]
            claims += [f"offsetof(isc_calibration_t, {field}) == {item.symbol_link.offset}"]
    for item in session.query(model.Measurement):
        claims += [
            f"offsetof(isc_output_t, {item.name.split('.')[1]}) == {item.symbol_link.offset}"
        ]
    assert len(claims) > 50
    source = '#include <stddef.h>\n#include "isc_control.h"\n#include "isc_tables.h"\n'
    Path("claims.c").write_text(source + "".join(f'_Static_assert({c}, "");\n' for c in claims))
    sh(*compiler, "-fsyntax-only", core(firmware)[0], "claims.c")
