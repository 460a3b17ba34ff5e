"""The exported folder, as a firmware engineer would review it."""

import contextlib
import ctypes
import re
import shutil
import subprocess
from pathlib import Path

import firmware_cost
import firmware_root
import numpy as np
import pytest
from loops import metrics, short
from motors import MOTORS, variant
from pytest import approx

import isc_opt
from isc_opt._files import write_files
from isc_opt._native import build_library
from isc_opt.blocks.records import flatten
from isc_opt.control.build import Build
from isc_opt.control.calibration import calibrate
from isc_opt.export import templates
from isc_opt.export.firmware import bare_code, firmware_files
from isc_opt.export.host import HostBuild
from isc_opt.export.templates import render
from isc_opt.references.tables import build_tables

pytestmark = pytest.mark.heavy

PAPER = MOTORS["paper"]
SCRATCHPAD = 64 * 1024  # bytes, for the code of one TC397 core
FAST_BUDGET = 1600  # instructions of a round motor's isc_fast_step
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


def source_of(firmware):
    return "".join(path.read_text() for path in (firmware / "src").iterdir())


def units(firmware):
    """The sources that the Makefile compiles. They include the others."""
    names = "calibration", "control", "tables"
    return [core(firmware)[0], *(firmware / "src" / f"isc_{name}.c" for name in names)]


def core(firmware):
    return [f"-I{firmware / 'include'}", *sorted((firmware / "src").glob("*.c"))]


@pytest.mark.parametrize("name", ["paper", "one_coil"])
def test_selftest_passes_on_a_cortex_m4f_within_the_budget(name, require, tmp_path):
    require(shutil.which(firmware_cost.COMPILER), "arm-none-eabi-gcc")
    cost = firmware_cost.measure(exported(MOTORS[name], tmp_path))
    assert (cost.mismatches, cost.steps > 300) == (0, True)
    assert 1000 < cost.instructions <= 3000 and 1000 < cost.fast <= FAST_BUDGET
    assert 0 < cost.stack <= 512 and cost.state <= 4096 and 0 < cost.scratchpad <= SCRATCHPAD
    assert not [s for s in cost.symbols if re.search(r"__aeabi_(d|\w+2d)|df[23]|malloc|sbrk", s)]


@pytest.mark.parametrize("name", ["salient", "saturating"])
def test_saliency_and_a_flux_map_fit_their_budget(name, require, tmp_path):
    require(shutil.which(firmware_cost.COMPILER), "arm-none-eabi-gcc")
    cost = firmware_cost.measure(exported(name, tmp_path))
    assert cost.mismatches == 0 and cost.instructions <= 4500
    assert cost.state <= 4096 and cost.scratchpad <= SCRATCHPAD


def test_core_has_no_mutable_globals_loops_or_foreign_calls(firmware, compiler, tmp_path):
    sh(
        *compiler,
        *STRICT,
        "-O2",
        "-fno-stack-protector",
        "-c",
        *core(firmware),
        cwd=tmp_path,
    )
    symbols = re.findall(r"^[0-9a-f ]+ (\w) (\S+)$", sh("nm", *tmp_path.glob("*.o")), re.MULTILINE)
    assert {kind.upper() for kind, _ in symbols} <= set("TRU")
    assert {name for kind, name in symbols if kind == "U" and "isc_" not in name} <= {
        "memset",
        "memcpy",
    }
    code = bare_code(source_of(firmware)).decode()
    assert not re.search(r"\b(while \(|goto|double)", code)
    # A round's slices, the hand-over's copy, and the checksum's bytes and bits.
    assert code.count("for (") == 4


def test_misra_findings_are_the_documented_deviations(firmware, require):
    require(shutil.which("cppcheck"), "cppcheck")
    options = ("-q", "--addon=misra", "--enable=style", "--std=c99", "--template={id}")
    # A -D holds cppcheck to one configuration: the portable one, with the core's own root.
    found = set(sh("cppcheck", *options, "-DISC_OWN_ROOT", *units(firmware)).split())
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
    assert cost.state <= 4096 and cost.scratchpad <= SCRATCHPAD


@pytest.mark.parametrize(
    ("motor", "options"),
    [
        (PAPER, {}),
        pytest.param(PAPER, {"strategy": "harmonic"}),
        pytest.param(MOTORS["traction"], {"reference": "closed-form"}),
        pytest.param(EVERY_OPTION, {}),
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
    assert re.search(r"(?m)^0 of \d+ steps differ", sh("make", "check", "CFLAGS=-O0", cwd=folder))
    path = folder / "src" / "isc_calibration.c"
    path.write_text(path.read_text().replace(".l_eq = 0.00168f", ".l_eq = 0.0018f"))
    with pytest.raises(AssertionError, match="steps differ"):
        sh("make", "-B", "check", "CFLAGS=-O0", cwd=folder)


@pytest.mark.parametrize(
    ("pattern", "replacement"),
    [
        (r"isc_square\(cal->i_trip\)\s+<", "1e30f <"),
        (r"given->u_dc\s+< \(cal->u_dc \*", "given->u_dc < (0.0f *"),
        (r"(?s)(void isc_estimator_step\(.*?\{)", r"\1 memset(out, 0, sizeof *out); return;"),
        (r"(?s)(void isc_reference\(.*?\{)", r"\1 memset(out, 0, sizeof *out); return;"),
        (r"state->verdict.kind = \(int32_t\)memory->values\[\d+\];", ""),
        (r"(snapshot.schedule.quarter, 0\)) \+ k", r"\1"),
        (r"slow = \{ state->snapshot_waits \}", "slow = { 0u }"),
        (r"return whole &&", "return"),
    ],
)
def test_the_selftest_reaches_the_protections_and_every_entry_point(
    pattern, replacement, firmware, tmp_path
):
    folder = shutil.copytree(firmware, tmp_path / "firmware")
    for path in (folder / "src").iterdir():
        path.write_text(re.sub(pattern, replacement, path.read_text(), count=1))
    with pytest.raises(AssertionError, match="steps differ"):
        sh("make", "check", "CFLAGS=-O0", cwd=folder)


def test_make_stack_gives_what_the_step_uses_with_its_own_root(firmware, require, tmp_path):
    require(shutil.which(firmware_cost.COMPILER), "arm-none-eabi-gcc")
    folder = shutil.copytree(firmware, tmp_path / "firmware")
    flags = " ".join([*firmware_cost.TARGET, "-DISC_OWN_ROOT"])
    said = sh("make", "stack", f"CC={firmware_cost.COMPILER}", f"TARGET_FLAGS={flags}", cwd=folder)
    cost = firmware_cost.measure(folder, own_root=True)
    assert (
        cost.stack <= int(re.search(r"up to (\d+) bytes", said)[1]) <= cost.stack + 128
    )  # tail calls
    assert cost.mismatches == 0 and cost.divisions <= 48


def test_the_three_sources_of_earlier_makefiles_are_enough(firmware, compiler, tmp_path):
    sh(*compiler, *units(firmware), *firmware.glob("selftest/*.c"), "-o", tmp_path / "selftest")
    assert sh(tmp_path / "selftest").startswith("0 of")


def test_the_root_is_right_over_the_range_of_float32(compiler):
    """benchmarks/firmware_root.py tries every value."""
    root, inverse, wrong = firmware_root.measure(61)
    assert (root < 2e-7, inverse < 3e-7, wrong) == (True, True, 0)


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
    files = {
        f"firmware/{folder}/{path.name}": path.read_text()
        for folder in ("include", "src", "examples")
        for path in (firmware / folder).iterdir()
    }
    example, tables = "firmware/examples/isc_plain_foc.c", build_tables(PAPER)
    swapped = files[example].replace("isc_foc_mitigated_step(", "unused(")
    swapped = swapped.replace("isc_foc_plain_step(", "isc_foc_mitigated_step(")
    keys = {"mode": "torque", "omega_e": 1400, "torque": 3, "fault": [short(0.1, phase="c")]}
    results = {}
    for kind, text in {"plain": swapped, "mitigated": files[example]}.items():
        host = HostBuild(compiler, files | {example: text}, Build(PAPER, tables=tables), tables)
        results[kind] = metrics(PAPER, host.example(), duration=0.3, **keys)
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


@pytest.mark.parametrize("rates", [[], ["-DISC_TWO_RATES"]])
def test_tc397_glue_runs_against_a_mock_and_places_its_sections(
    rates, firmware, compiler, tmp_path
):
    for header in ("IfxEvadc_Adc", "IfxGtm_Tom_PwmHl", "IfxGtm_Tom_Timer", "IfxCpu"):
        (tmp_path / f"{header}.h").write_text('#include "illd_mock.h"\n')
    includes = [f"-I{path}" for path in (tmp_path, HERE, firmware / "selftest", firmware / "tc397")]
    sources = firmware / "tc397" / "isc_tc397.c", firmware / "selftest" / "isc_selftest.c"
    program = tmp_path / "board"
    sh(
        *compiler,
        *STRICT,
        "-DISC_TC397",
        *rates,
        *includes,
        *core(firmware),
        *sources,
        HERE / "illd_mock.c",
        "-DISC_SELFTEST_STEP_ONLY",
        "-ffunction-sections",
        "-fno-jump-tables",
        "-Wl,--gc-sections",
        "-o",
        program,
    )
    assert sh(program) == "ok"
    table = sh("objdump", "-t", program)
    placed = {name: at for at, name in re.findall(r"(?m)(\.[\w.]+)\s+[0-9a-f]+\s+(\w+)$", table)}
    in_scratchpad = {name for name, at in placed.items() if at == f".cpu0_psram.{name}"}
    assert {"isc_step", "isc_fast_step"} <= in_scratchpad and "isc_identify" not in in_scratchpad
    assert (placed["isc_calibration"], placed["isc_tc397_output"]) == (".rodata_cpu0", ".bss_cpu0")
    assert "isc_identify" in placed and not {"isc_estimator_step", "isc_reference"} & set(placed)


@pytest.fixture(scope="module")
def a2l(firmware, tmp_path_factory):
    from pya2l import import_a2l, model

    folder = tmp_path_factory.mktemp("a2l")
    with contextlib.chdir(folder):
        path = shutil.copy(firmware / "tc397" / "isc_control.a2l", folder)
        session = import_a2l(path, in_memory=True, progress_bar=False)
    return lambda kind: list(session.query(getattr(model, kind)))


def test_a2l_parses_and_matches_the_c(a2l, firmware, compiler, tmp_path):
    axes = {axis.name: axis.maxAxisPoints for axis in a2l("AxisPts")}
    layouts = {layout.name for layout in a2l("RecordLayout")}
    methods = {"NO_COMPU_METHOD", *(method.name for method in a2l("CompuMethod"))}
    types = {"FLOAT32_IEEE": "float", "SLONG": "int32_t", "ULONG": "uint32_t"}
    claims, calibration = [], calibrate(PAPER)
    for item in a2l("Characteristic"):
        assert item.deposit in layouts and item.symbol_link.symbolName == item.name
        if item.type == "MAP":
            x, y = (axes[axis.axis_pts_ref.axisPoints] for axis in item.axis_descr)
            claims += [f"sizeof {item.name} / sizeof {item.name}[0] == {y}"]
            claims += [f"sizeof {item.name}[0] / sizeof {item.name}[0][0] == {x}"]
            # The linker drops a table that the step never reads.
            assert f"{item.name}[row]" in source_of(firmware)
        else:
            claims += [f"_Generic({item.name}, float: 1)"]
            value = getattr(calibration, item.name.split(".")[1])
            assert -1e6 < item.lowerLimit <= value < item.upperLimit < 1e6
    for item in a2l("Measurement"):
        assert item.conversion in methods and item.symbol_link.offset == 0
        claims += [f"_Generic({item.symbol_link.symbolName}, {types[item.datatype]}: 1)"]
        claims += [f"{item.name.upper()} == {item.bit_mask.mask}"] if item.bit_mask else []
    assert len(claims) > 100 and len(methods) == 5 and len(a2l("MemorySegment")) == 3
    source = '#include "isc_control.h"\n#include "isc_tables.h"\n'
    source += "isc_input_t isc_tc397_input;\nisc_output_t isc_tc397_output;\n"
    (tmp_path / "c.c").write_text(source + "".join(f'_Static_assert({c}, "");\n' for c in claims))
    sh(*compiler, "-fsyntax-only", core(firmware)[0], tmp_path / "c.c")


def test_each_a2l_value_acts_or_is_read_only_under_link_time_optimisation(
    a2l, firmware, compiler, tmp_path
):
    """As a calibration tool does it: by changing the bytes of the linked program."""
    options = "-O1", "-flto", "-Wl,--gc-sections"
    sh(*compiler, *options, *core(firmware), HERE / "digest.c", "-lm", "-o", tmp_path / "digest")
    image = (tmp_path / "digest").read_bytes()
    values = np.array(flatten(calibrate(PAPER)), np.float32)
    assert image.count(values.tobytes()) == 1

    def digest(changed):
        (tmp_path / "digest").write_bytes(image.replace(values.tobytes(), changed.tobytes()))
        return sh(tmp_path / "digest")

    sound, items = digest(values), [item for item in a2l("Characteristic") if item.type == "VALUE"]
    for item, one in zip(items, np.eye(len(values), dtype=bool), strict=True):
        ends = (np.where(one, end, values) for end in (item.lowerLimit, item.upperLimit))
        acts = any(digest(changed.astype(np.float32)) != sound for changed in ends)
        # This run has no field weakening, and no short that the last three would decide on.
        idle = item.name.split(".")[1] in (
            "weakening_rate",
            "l_d",
            "l_q",
            "l_loop",
            "xi",
            "i_d_max",
        )
        assert (acts or idle) != bool(item.read_only), item.name


def test_files_of_two_exports_cannot_be_built_together(compiler, tmp_path, monkeypatch):
    def core_of(name, strategy):
        tables = build_tables(PAPER, strategy)
        build = builds.setdefault(strategy, Build(PAPER, strategy, tables))
        write_files(tmp_path / name, firmware_files(build, tables, core_only=True))
        return tmp_path / name

    builds = {}
    ours, mtpa = core_of("ours", "isc-aware"), core_of("mtpa", "mtpa")
    monkeypatch.setattr(templates, "VERSION", "99.0.0")
    for other in (mtpa, newer := core_of("newer", "mtpa")):
        base = ours if other is mtpa else mtpa
        for path in set(other.glob("*/*.[ch]")) - {other / "include" / "isc_sections.h"}:
            mixed = shutil.copytree(base, tmp_path / "mixed", dirs_exist_ok=True)
            shutil.copy(path, mixed / path.relative_to(other))
            with pytest.raises(AssertionError, match="another export"):
                sh(*compiler, "-E", *units(mixed))
    # Objects that were each compiled with their own headers.
    for folder in (mtpa, newer):
        sh(*compiler, "-c", *core(folder), cwd=folder)
    names = {"isc_calibration.o", "isc_control.o", "isc_tables.o"}
    link = *compiler, "-nostartfiles", "-Wl,-e,isc_init", "-o", tmp_path / "program"
    sh(*link, *(mtpa / name for name in names))
    for stale in names:
        with pytest.raises(AssertionError, match="undefined"):
            sh(*link, newer / stale, *(mtpa / name for name in names - {stale}))
