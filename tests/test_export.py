import ctypes
import subprocess

import casadi as ca
import numpy as np
import pytest
from conftest import ROOT
from motors import MOTORS, variant
from pytest import approx
from test_firmware import STRICT

import isc_opt
from isc_opt._maths import Vec
from isc_opt._native import build_library
from isc_opt.blocks.records import Leaf
from isc_opt.export.c_expression import statements
from isc_opt.export.law_names import Notes

PROGRAM = """
#include <stdio.h>
#include "isc_control.h"
int main(void)
{
    static isc_state_t state;
    isc_input_t in = {0};
    isc_output_t out;
    isc_init(&state);
    in.u_dc = 60.0f;
    in.torque_ref = 1.0f;
    in.mode = ISC_MODE_TORQUE;
    isc_step(&state, &in, &out);
    printf("%f %f %f %d", (double)out.duty_b, (double)out.duty_c, (double)out.g_f, out.fault_phase);
    return 0;
}
"""


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


@pytest.mark.parametrize(
    ("strategy", "reference", "delay"),
    [("isc-aware", "table", 1), ("mtpa", "table", 0), ("mtpv", "closed-form", 0.3)],
)
def test_core_builds_cleanly_and_runs_as_documented(strategy, reference, delay, compiler, tmp_path):
    name = 'a "*/ #error ??/\n<script>\\'
    motor = variant("paper", motor={"name": name}, drive={"delay": delay})
    isc_opt.export_firmware(motor, tmp_path, strategy=strategy, reference=reference)
    (tmp_path / "main.c").write_text(PROGRAM)
    sources = sorted((tmp_path / "firmware" / "src").glob("*.c"))
    command = [*compiler, *STRICT, "-Ifirmware/include", *sources, "main.c", "-o", "main"]
    subprocess.run(command, cwd=tmp_path, check=True)
    duty_b, duty_c, g_f, phase = map(float, subprocess.check_output([tmp_path / "main"]).split())
    assert duty_c < 0.5 < duty_b  # at angle zero, the q axis lies between phase b and -c
    assert (g_f, phase) == (0, 0)


def test_same_input_gives_the_same_bytes_and_other_files_stay(tmp_path):
    (tmp_path / "second" / "firmware").mkdir(parents=True)
    (tmp_path / "second" / "firmware" / "mine.c").write_text("mine")
    for name in ("first", "second"):
        isc_opt.export_firmware(MOTORS["drone"], tmp_path / name)
    assert (tmp_path / "second" / "firmware" / "mine.c").read_text() == "mine"
    (tmp_path / "second" / "firmware" / "mine.c").unlink()
    assert contents(tmp_path / "first") == contents(tmp_path / "second")


def test_an_interrupted_export_leaves_the_earlier_one_whole(tmp_path, monkeypatch):
    isc_opt.export_firmware("paper", tmp_path)
    before, write, calls = contents(tmp_path), type(tmp_path).write_bytes, []

    def interrupted(path, data):
        calls.append(write(path, data))
        if len(calls) == 5:
            raise KeyboardInterrupt

    monkeypatch.setattr(type(tmp_path), "write_bytes", interrupted)
    with pytest.raises(KeyboardInterrupt):
        isc_opt.export_firmware(MOTORS["small"], tmp_path)
    assert contents(tmp_path) == before


def test_emitted_expressions_equal_casadi_on_random_graphs(compiler):
    random, x = np.random.default_rng(1), ca.SX.sym("x", 4)
    operations = [
        lambda a, b, c: a - (b - c),
        lambda a, b, c: -a * b + 0.1,
        lambda a, b, c: a / (2 + b * b) - 3,
        lambda a, b, c: ca.if_else(a < b, c, -0.7),
        lambda a, b, c: ca.if_else(ca.logic_not(ca.logic_or(a > 0.3, b <= c)), a, 0) + (a != b),
        lambda a, b, c: ca.fmin(a, ca.fmax(b, 2 * c)) * ca.logic_and(a < 0.5, c),
        lambda a, b, c: ca.sqrt(1 + ca.fabs(a)) - 1 / (2 + b * b),
        lambda a, b, c: a / ca.sqrt(1 + b * b) + c / 3 + (c - a) / (4 + b * b) * (b / (4 + b * b)),
        lambda a, b, c: Vec(a, b).limited(ca.fabs(c)).re,
    ]
    nodes = ca.vertsplit(x)
    for _ in range(60):
        arguments = (nodes[k] for k in random.choice(len(nodes), 3, replace=False))
        nodes.append(operations[random.integers(len(operations))](*arguments))
    # The first outputs overwrite the inputs with each other, as a block's own record does.
    outputs = ca.vertcat(x[1], x[0], *nodes[4:])
    places = [f"self->v{k}" for k in range(outputs.numel())]
    typed = [Leaf(place, 0.0, "float") for place in places]
    body = statements(x, typed[:4], outputs, typed, Notes([], []))
    source = "\n".join(
        [
            "#include <stdbool.h>",
            "#include <stdint.h>\ntypedef uint32_t isc_flag_t;\n#define ISC_INLINE static",
            (ROOT / "firmware_export" / "core" / "maths.h").read_text(),
            "struct s { float " + ", ".join(f"v{k}" for k in range(len(places))) + "; };",
            "void f(struct s *self) {",
            *body,
            "}",
        ]
    )
    library = ctypes.CDLL(str(build_library(compiler, {"f.c": source})))
    for point in random.uniform(-1, 1, (50, 4)).astype(np.float32):
        values = np.resize(point, len(places))
        library.f(ctypes.c_void_p(values.ctypes.data))
        expected = ca.Function("f", [x], [outputs])(point.astype(float)).full().ravel()
        assert values == approx(expected, rel=1e-4, abs=1e-5)
