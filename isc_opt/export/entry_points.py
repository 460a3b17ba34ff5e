"""The firmware's entry points in CasADi: what their C is compared with."""

from functools import cached_property

import numpy as np

from isc_opt._maths import Array
from isc_opt._native import evaluate
from isc_opt.blocks.assembly import Law
from isc_opt.blocks.dataflow import Field, fields_of
from isc_opt.blocks.entry import Entry
from isc_opt.blocks.handover import original
from isc_opt.control.build import Build
from isc_opt.control.entries import control_entry, estimator_entry, reference_entry
from isc_opt.control.law import law_of
from isc_opt.control.memory import saved_values
from isc_opt.control.records.diagnosis import Diagnosis
from isc_opt.export.functions import Code

# The whole numbers at the head of isc_memory_t. Its values follow them.
HEAD: list[Field] = [(Diagnosis, path) for path in ("kind", "location", "count")]


class EntryPoint:
    def __init__(self, function: str, stem: str, entry: Entry, build: Build) -> None:
        self.function = function  # its name in C, less the prefix
        self.stem = stem  # what follows the prefix in the names of its types
        self.entry, self._build = entry, build
        self.state = fields_of(*entry.keeps)
        self.saved = saved_values(entry.keeps)
        self.inputs = [path for _, path in fields_of(entry.takes)]
        self.outputs = [path for _, path in fields_of(entry.gives)]

    @cached_property
    def law(self) -> Law:
        return law_of(self.entry, self._build)

    def replay(self, state: Array, inputs: Array) -> tuple[Array, Array]:
        """Take a step for each row of `inputs`. Gives the last state, and every output."""
        outputs = []
        for given in inputs:
            state, output = (
                a.ravel() for a in evaluate(self.law.step, state, given, self.law.calibration)
            )
            outputs.append(output)
        return state, np.array(outputs)

    def restored(self, saved: Array) -> Array:
        """The state after a power cycle."""
        sources = [(original(kind), path) for kind, path in self.state]
        stored = {*HEAD, *self.saved.values()}
        pairs = zip(sources, self.law.state, strict=True)
        return np.array(
            [saved[self.state.index(f)] if f in stored else start for f, start in pairs]
        )


class EntryPoints:
    def __init__(self, build: Build) -> None:
        self.build = build
        self.step = EntryPoint("step", "", control_entry(build), build)
        self.estimator = EntryPoint("estimator_step", "estimator_", estimator_entry(build), build)
        self.reference = EntryPoint("reference", "reference_", reference_entry(build), build)
        self.all = self.step, self.estimator, self.reference

    @cached_property
    def code(self) -> Code:
        return Code([point.entry for point in self.all], self.build)


_latest: list[EntryPoints] = []  # an export and its verification need the same laws


def entry_points(build: Build) -> EntryPoints:
    points = next((item for item in _latest if item.build is build), None) or EntryPoints(build)
    _latest[:] = [points]
    return points
