"""What a control step costs on an emulated Cortex-M4F: a proxy, not TC397 cycles.

Usage: python benchmarks/firmware_cost.py [MOTOR] [--strategy S] [--own-root] [--profile]
It needs arm-none-eabi-gcc with newlib. The self-test runs in unicorn, which counts instructions.
"""

import argparse
import re
import struct
import subprocess
import tempfile
from bisect import bisect_left
from collections import Counter
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from elftools.elf.elffile import ELFFile
from unicorn import UC_ARCH_ARM, UC_HOOK_BLOCK, UC_MODE_MCLASS, UC_MODE_THUMB, Uc, arm_const

import isc_opt
from isc_opt.blocks.schedule import SLOTS

COMPILER = "arm-none-eabi-gcc"
TARGET = ["-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard"]
FLAGS = [
    *TARGET,
    *("-std=c99", "-O2", "-g", "-fno-math-errno", "-ffp-contract=fast"),
    *("-ffunction-sections", "-fdata-sections", "-nostartfiles", "-Wl,--gc-sections"),
]
_MEMORY, _STOP, _PAINT = 1 << 20, 0x100, b"\xa5"
_HARNESS = """
#include "isc_selftest.h"
isc_state_t state;
isc_selftest_result_t result;
void _start(void) { isc_selftest(&state, 0, &result); }
"""
# The self-test's calls go to the example's plain FOC instead, which then sees the same samples.
_PLAIN = """
#include "isc_plain_foc.h"
static isc_foc_state_t foc;
void __wrap_isc_step(isc_state_t *s, const isc_input_t *in, isc_output_t *out)
{ if (in->u_dc > 0.0f && in->theta_e < 7.0f) isc_foc_plain_step(&foc, in, out); }
"""


class Cost(NamedTuple):
    instructions: int  # of the worst isc_step, library calls included
    fast: int  # the same of isc_fast_step
    slow: int  # the same of isc_slow_step
    by_slot: list[int]  # the same for each slot of the schedule
    divisions: int  # in the step that has the most
    stack: int  # bytes
    state: int  # bytes
    flash: int  # bytes of the whole core: code, calibration and all tables
    code: int  # bytes of that which are functions
    step_code: int  # bytes of those that isc_step needs
    scratchpad: int  # bytes of those that ISC_TC397 puts into the program scratchpad
    steps: int
    mismatches: int
    symbols: set[str]  # of the whole core, linked
    profile: Counter[str]  # instructions by block, over all steps
    division_profile: Counter[str]  # divisions by block, in the step that has the most


class _Program(NamedTuple):
    path: Path
    symbols: dict[str, Any]
    segments: list[tuple[int, bytes]]

    @property
    def code(self) -> int:
        return sum(s["st_size"] for s in self.symbols.values() if s["st_info"].type == "STT_FUNC")


def _link(path: Path, *arguments: Any) -> _Program:
    subprocess.run([COMPILER, *FLAGS, *arguments, "-o", path], check=True)
    with path.open("rb") as stream:
        elf = ELFFile(stream)
        symbols = {s.name: s.entry for s in elf.get_section_by_name(".symtab").iter_symbols()}
        segments = [(s["p_vaddr"], s.data()) for s in elf.iter_segments("PT_LOAD")]
    return _Program(path, symbols, segments)


def _mnemonics(program: Path) -> dict[int, str]:
    command = ["arm-none-eabi-objdump", "-d", "--no-show-raw-insn", str(program)]
    lines = re.findall(r"(?m)^ +(\w+):\t(\S+)", subprocess.check_output(command, text=True))
    return {int(address, 16): name for address, name in lines}


def _by_block(program: Path, visits: Counter[int]) -> Counter[str]:
    """Blocks are inlined, so only the debug information knows whose an instruction is."""
    command = ["arm-none-eabi-addr2line", "-a", "--functions", "--inlines", "-e", str(program)]
    text = subprocess.check_output(command, input="\n".join(map(hex, visits)), text=True)
    profile: Counter[str] = Counter()
    for entry, count in zip(re.split("(?m)^0x", text)[1:], visits.values(), strict=True):
        *inner, outer = entry.splitlines()[1::2]
        profile[inner[-1] if inner and outer.endswith(("_step", "_slices")) else outer] += count
    return profile


def _emulate(
    program: _Program, names: list[str]
) -> tuple[dict[str, list[list[range]]], int, tuple[int, ...]]:
    """The code of each outermost call of `names`, the most stack, and the self-test's counts."""
    cpu = Uc(UC_ARCH_ARM, UC_MODE_THUMB | UC_MODE_MCLASS)
    cpu.ctl_set_cpu_model(arm_const.UC_CPU_ARM_CORTEX_M4)
    cpu.mem_map(0, _MEMORY)
    for address, data in program.segments:
        cpu.mem_write(address, data)
    cpu.reg_write(arm_const.UC_ARM_REG_SP, _MEMORY)
    cpu.reg_write(arm_const.UC_ARM_REG_LR, _STOP | 1)
    entries = {program.symbols[name]["st_value"] & ~1: name for name in names}
    calls: dict[str, list[list[range]]] = {name: [] for name in names}
    stack, back, top, call = 0, None, 0, list[range]()

    def on_straight_code(_: Any, address: int, size: int, __: Any) -> None:
        nonlocal stack, back, top, call
        if back is None and address in entries:
            back = cpu.reg_read(arm_const.UC_ARM_REG_LR) & ~1
            top = cpu.reg_read(arm_const.UC_ARM_REG_SP)
            cpu.mem_write(top - 4096, _PAINT * 4096)
            calls[entries[address]].append(call := [])
        elif address == back:
            back, stack = None, max(stack, len(cpu.mem_read(top - 4096, 4096).lstrip(_PAINT)))
        if back is not None:
            call.append(range(address, address + size))

    cpu.hook_add(UC_HOOK_BLOCK, on_straight_code)
    cpu.emu_start(program.symbols["_start"]["st_value"] | 1, _STOP)
    result = cpu.mem_read(program.symbols["result"]["st_value"], 8)
    return calls, stack, struct.unpack("<II", result)


def measure(firmware: Path, plain: bool = False, own_root: bool = False) -> Cost:
    """Build and run an exported firmware folder's self-test.

    An instruction whose condition fails counts too. `own_root` leaves the FPU's root unused.
    """
    options = [f"-I{firmware / folder}" for folder in ("include", "selftest", "examples")]
    options += ["-DISC_OWN_ROOT"] * own_root
    sources = sorted((firmware / "src").glob("*.c"))
    subprocess.run([COMPILER, *FLAGS, *options, "-c", *sources], cwd=firmware, check=True)
    objects = [firmware / f"{source.stem}.o" for source in sources]
    (firmware / "harness.c").write_text(_HARNESS + _PLAIN * plain)
    extra: list[Any] = [firmware / "harness.c", firmware / "selftest" / "isc_selftest.c"]
    extra += [firmware / "examples" / "isc_plain_foc.c", "-Wl,--wrap=isc_step", "-lm"] * plain
    program = _link(firmware / "selftest.elf", *options, *objects, *extra)
    core = _link(firmware / "core.elf", *objects, "-Wl,--no-gc-sections", "-Wl,-e,isc_step")
    step = _link(firmware / "step.elf", *objects, "-Wl,-e,isc_step")
    timed = ["__wrap_isc_step"] if plain else ["isc_step", "isc_fast_step", "isc_slow_step"]
    calls, stack, (_, mismatches) = _emulate(program, timed)
    names = _mnemonics(program.path)
    addresses = sorted(names)

    @cache
    def within(span: range) -> list[int]:
        return addresses[bisect_left(addresses, span.start) : bisect_left(addresses, span.stop)]

    def worst(name: str) -> int:
        return max((sum(len(within(s)) for s in call) for call in calls.get(name, [])), default=0)

    runs = [[address for span in call for address in within(span)] for call in calls[timed[0]]]
    dividing = {address for address, name in names.items() if name.startswith("vdiv")}
    divisions = max(([at for at in run if at in dividing] for run in runs), key=len)
    placed = re.findall(r"\.cpu0_psram\.(\w+)", "".join(path.read_text() for path in sources))
    return Cost(
        instructions=max(map(len, runs)),
        fast=worst("isc_fast_step"),
        slow=worst("isc_slow_step"),
        by_slot=[max(map(len, runs[slot::SLOTS])) for slot in range(SLOTS)],
        divisions=len(divisions),
        stack=stack,
        state=program.symbols["state"]["st_size"],
        flash=sum(len(data) for _, data in core.segments),
        code=core.code,
        step_code=step.code,
        scratchpad=sum(core.symbols[name]["st_size"] for name in placed),
        steps=len(runs),
        mismatches=mismatches,
        symbols=set(core.symbols),
        profile=_by_block(program.path, Counter(at for run in runs for at in run)),
        division_profile=_by_block(program.path, Counter(divisions)),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("motor", nargs="?", default="paper")
    parser.add_argument("--profile", action="store_true", help="also list the cost of each block")
    parser.add_argument("--own-root", action="store_true", help="as on a TC397, which has none")
    parser.add_argument("--strategy", default="isc-aware")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        isc_opt.export_firmware(options.motor, folder, strategy=options.strategy)
        whole, plain = (
            measure(Path(folder) / "firmware", switch, options.own_root) for switch in (False, True)
        )
    print(f"self-test: {whole.mismatches} steps differ")
    print(f"worst step: {whole.instructions} instructions; plain FOC {plain.instructions}", end="")
    print(f" (ratio {whole.instructions / plain.instructions:.1f}); by slot {whole.by_slot}")
    print(f"two rates: fast step {whole.fast}, slow step {whole.slow}")
    print(f"most divisions in a step: {whole.divisions}")
    print(f"stack {whole.stack} B (plain FOC {plain.stack} B), state {whole.state} B")
    print(f"code {whole.code} B, of isc_step {whole.step_code} B, with the tables {whole.flash} B")
    print(f"code in the program scratchpad of a TC397: {whole.scratchpad} B")
    if options.profile:
        print("mean instructions, divisions in the step with the most, block")
        for name, count in whole.profile.most_common():
            print(f"{count / whole.steps:8.0f} {whole.division_profile[name]:3}  {name}")


if __name__ == "__main__":
    main()
