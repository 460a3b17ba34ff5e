"""How many damages to the emitted C the checks of `design` catch.

Usage: python benchmarks/firmware_mutations.py [MOTOR] [--count N] [--seed S]
All damages are compiled into one library, and a variable switches one on. Each is tried in a forked
process, so this needs POSIX. Only the checks that involve the C run, up to the first that fails.

Whether a damage changes behaviour is judged without `design`: it does if one bit of any output
differs from the sound C's, on cases that are drawn as for a campaign.
"""

import argparse
import ctypes
import hashlib
import os
import re
import signal
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from isc_opt import Motor, load_motor
from isc_opt._native import find_compiler
from isc_opt.export.host import POWER_CYCLE, HostBuild, Upset, whole_core
from isc_opt.jobs.campaign import campaign_plan
from isc_opt.jobs.export import make_bundle
from isc_opt.simulation.runner import SIGNALS, run
from isc_opt.verification.suite import Suite

CORE = "firmware/src/isc_control.c"
CASES = 16
TIME_LIMIT = 300  # s, after which a damaged C counts as hung
_NUMBER = r"(?<![\w.])\d[\d.]*(?:e[-+]\d+)?f"
_SWAPS = {
    "sign": {" + ": " - ", " - ": " + "},
    "product": {" * ": " + ", " / ": " * "},
    "comparison": {" < ": " >= ", " <= ": " > ", " == ": " != ", " != ": " == "},
    "logic": {" && ": " || ", " || ": " && "},
    "axis": {".re": ".im", ".im": ".re"},
    "function": {
        "isc_min(": "isc_max(",
        "isc_max(": "isc_min(",
        "isc_abs(": "(",
        "isc_square(": "(",
    },
}
_EXPRESSION = re.compile(
    r"(?m)^ +(?:(?:const \w+ )?[\w>.\[\]-]+ [+^]?= |return )([^;{]+);|^#define ISC_\w+ (\S+f) "
)
_STATEMENT = re.compile(r"(?m)^ +((?:self|state|memory)->[^;]+;|isc_\w+\([^;{]+;)")


class Damage(NamedTuple):
    kind: str
    start: int
    end: int
    text: str  # in place of that span

    def switched(self, source: str, number: int) -> str:
        sound = source[self.start : self.end]
        if self.kind == "removal":
            return f"if (Damage != {number}) {{ {sound} }}"
        return f"((Damage == {number}) ? ({self.text}) : ({sound}))"


def _candidates(source: str) -> Iterator[Damage]:
    for match in _STATEMENT.finditer(source):
        yield Damage("removal", *match.span(1), "")
    for match in _EXPRESSION.finditer(source):
        span, text = match.span(match.lastindex or 0), match[match.lastindex or 0]
        for number in re.finditer(_NUMBER, text):
            value = 1.1 * float(number[0][:-1]) or 0.1
            yield Damage(
                "constant", *span, f"{text[: number.start()]}{value:e}f{text[number.end() :]}"
            )
        for kind, swaps in _SWAPS.items():
            for old, new in swaps.items():
                for found in re.finditer(re.escape(old) + r"\b" * old[-1].isalpha(), text):
                    yield Damage(kind, *span, text[: found.start()] + new + text[found.end() :])


def damaged(source: str, count: int, seed: int) -> tuple[str, list[Damage]]:
    """As many of each kind, each in a statement of its own. They are numbered from 1."""
    candidates = list(_candidates(source))
    kinds, chosen = sorted({damage.kind for damage in candidates}), list[Damage]()
    order = [candidates[k] for k in np.random.default_rng(seed).permutation(len(candidates))]
    for number in range(count):
        fitting = (damage for damage in order if damage.kind == kinds[number % len(kinds)])
        chosen.append(
            next(d for d in fitting if all(d.end <= c.start or c.end <= d.start for c in chosen))
        )
    text = source
    for number, damage in sorted(enumerate(chosen, start=1), key=lambda item: -item[1].start):
        text = text[: damage.start] + damage.switched(source, number) + text[damage.end :]
    return "int Damage;\n" + text, chosen


class Witness:
    """Everything that a caller can see of the firmware, in drives that `design` never runs."""

    def __init__(self, motor: Motor, host: HostBuild) -> None:
        self._motor, self._host, random = motor, host, np.random.default_rng(1)
        plan, names = campaign_plan(motor, seed=1), [POWER_CYCLE, *host.points.step.inputs]
        self._runs = [(plan.scenario(number), host.controller()) for number in range(CASES)]
        for scenario, _ in self._runs[: CASES // 2]:
            upsets = [
                Upset(
                    name,
                    random.choice([0, 1] if name in names[-3:] else [np.nan, 0, 5 * motor.i_max]),
                    int(random.uniform(0.3, 1) * scenario.duration / motor.t_s),
                    1 if name == POWER_CYCLE else random.choice([2, 60]),
                )
                for name in map(str, random.choice(names, 5))
            ]
            self._runs.append((scenario, host.upset(*upsets)))
        scales = [1, motor.omega_e_max, motor.u_max, motor.torque_rated, 10 * motor.t_s]
        self._points = random.uniform(-0.1, 1.3, (2000, len(scales))) * scales
        self._points[:, 1::2] *= random.choice([-1, 1], (len(self._points), 2))

    def observe(self) -> Iterator[bytes]:
        host, (_, estimator, reference) = self._host, self._host.points.all
        yield host.step_each(reference, np.zeros((len(self._points), 0)), self._points).tobytes()
        for scenario, law in self._runs:
            values = np.concatenate([c.values for c in run(self._motor, scenario, law, True)])
            yield values.tobytes()
            inputs = values[:, [SIGNALS.index(name) for name in estimator.inputs]]
            for name in ("u_alpha", "u_beta"):
                inputs[1:, estimator.inputs.index(name)] = values[:-1, SIGNALS.index(name)]
            states = host.visit(estimator, inputs, 101)
            yield host.step_each(estimator, states, inputs[::101])[
                :, len(estimator.state) :
            ].tobytes()
            state, record = host.words(estimator, states[-1:]), np.zeros(host.sizes["memory"], "u4")
            host.call("estimator_save", state, record)
            answers = [host.call("estimator_restore", state, record ^ np.uint32(k)) for k in (0, 1)]
            yield record.tobytes() + bytes(answers)


def _forked(job: Callable[[], str]) -> str:
    """What `job` gives, or "crash" if it raises, dies or hangs."""
    reader, writer = os.pipe()
    if (child := os.fork()) == 0:
        signal.alarm(TIME_LIMIT)
        try:
            os.write(writer, job().encode())
        finally:
            os._exit(0)
    os.close(writer)
    with os.fdopen(reader) as stream:
        answer = stream.read()
    os.waitpid(child, 0)
    return answer or "crash"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("motor", nargs="?", default="paper")
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    motor, compiler = load_motor(options.motor), find_compiler()
    if compiler is None:
        raise SystemExit("this needs a C compiler")
    build, tables, files = make_bundle(motor, "isc-aware", "table")
    source = whole_core(files)
    files[CORE], damages = damaged(source, options.count, options.seed)
    host = HostBuild(compiler, files, build, tables)
    witness = Witness(motor, host)
    sound = [hashlib.md5(seen).digest() for seen in witness.observe()]

    def first_failure() -> str:
        suite = Suite(build, tables, host)
        checks = chain(suite.of_the_code(), suite.of_the_faults(), suite.of_the_optimum())
        return next((check.key for check in checks if not check.passed), "passes")

    def behaviour() -> str:
        pairs = zip(witness.observe(), sound, strict=True)
        return (
            "same" if all(hashlib.md5(seen).digest() == old for seen, old in pairs) else "changed"
        )

    if (verdict := first_failure()) != "passes":
        raise SystemExit(f"the sound C fails the check {verdict}")
    tally: Counter[tuple[bool, str]] = Counter()
    for number, damage in enumerate(damages, start=1):
        ctypes.c_int.in_dll(host.library, "Damage").value = number
        changed, verdict = _forked(behaviour) != "same", _forked(first_failure)
        tally[changed, verdict] += 1
        if verdict in ("passes", "crash"):
            place = re.findall(r"(isc_\w+)\([^;{]*\)\n\{|$", source[: damage.start])[-2:][0]
            state = "changes behaviour" if changed else "changes nothing"
            sound_text = source[damage.start : damage.end]
            print(
                f"{verdict}, {state}: in {place or 'the constants'}, {sound_text} -> {damage.text}",
                flush=True,
            )
    for changed, words in ((True, "change behaviour"), (False, "showed no change")):
        verdicts = Counter({key: n for (moved, key), n in tally.items() if moved == changed})
        caught = verdicts.total() - verdicts["passes"]
        print(f"{verdicts.total()} damages {words}; design catches {caught}: {dict(verdicts)}")


if __name__ == "__main__":
    main()
