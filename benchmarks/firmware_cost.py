"""What a control step costs on an emulated Cortex-M4F: a proxy, not TC397 cycles.

Usage: python benchmarks/firmware_cost.py [MOTOR] [--strategy S] [--profile]
It needs arm-none-eabi-gcc with newlib. The self-test runs in unicorn, which counts instructions.
"""

import argparse
import struct
import subprocess
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from elftools.elf.elffile import ELFFile
from unicorn import UC_ARCH_ARM, UC_HOOK_CODE, UC_MODE_MCLASS, UC_MODE_THUMB, Uc, arm_const

import isc_opt
from isc_opt.blocks.schedule import SLOTS

COMPILER = "arm-none-eabi-gcc"
FLAGS = [
    *("-mcpu=cortex-m4", "-mthumb", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard"),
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
{ isc_foc_plain_step(&foc, in, out); }
"""


class Cost(NamedTuple):
    instructions: int  # of the worst step, library calls included
    by_slot: list[int]  # the same for each slot of the schedule
    stack: int  # bytes
    state: int  # bytes
    flash: int  # bytes of the whole core: code, calibration and all tables
    code: int  # bytes of that which are functions
    steps: int
    mismatches: int
    symbols: set[str]  # of the whole core, linked
    profile: Counter[str]  # instructions by block, over all steps


def _link(firmware: Path, name: str, *extra: Any) -> Path:
    includes = [f"-I{firmware / folder}" for folder in ("include", "selftest", "examples")]
    sources = sorted((firmware / "src").glob("*.c"))
    command = [COMPILER, *FLAGS, *includes, *sources, *extra, "-lm", "-o", firmware / name]
    subprocess.run(command, check=True)
    return firmware / name


def _read(path: Path) -> tuple[dict[str, Any], list[tuple[int, bytes]]]:
    with path.open("rb") as stream:
        elf = ELFFile(stream)
        symbols = {s.name: s.entry for s in elf.get_section_by_name(".symtab").iter_symbols()}
        return symbols, [(s["p_vaddr"], s.data()) for s in elf.iter_segments("PT_LOAD")]


def _by_block(program: Path, visits: Counter[int]) -> Counter[str]:
    """Blocks are inlined, so only the debug information knows whose an instruction is."""
    command = ["arm-none-eabi-addr2line", "-a", "--functions", "--inlines", "-e", str(program)]
    addresses = "\n".join(map(hex, visits))
    text = subprocess.run(command, input=addresses, capture_output=True, text=True, check=True)
    profile: Counter[str] = Counter()
    for entry, count in zip(text.stdout.split("0x")[1:], visits.values(), strict=True):
        profile[entry.splitlines()[1::2][-2:][0]] += count
    return profile


def measure(firmware: Path, plain: bool = False) -> Cost:
    """Build and run an exported firmware folder's self-test."""
    (firmware / "harness.c").write_text(_HARNESS + _PLAIN * plain)
    extra: list[Any] = [firmware / "harness.c", firmware / "selftest" / "isc_selftest.c"]
    extra += [firmware / "examples" / "isc_plain_foc.c", "-Wl,--wrap=isc_step"] * plain
    symbols, segments = _read(_link(firmware, "selftest.elf", *extra))
    core, loaded = _read(_link(firmware, "core.elf", "-Wl,--no-gc-sections", "-Wl,-e,isc_step"))

    cpu = Uc(UC_ARCH_ARM, UC_MODE_THUMB | UC_MODE_MCLASS)
    cpu.ctl_set_cpu_model(arm_const.UC_CPU_ARM_CORTEX_M4)
    cpu.mem_map(0, _MEMORY)
    for address, data in segments:
        cpu.mem_write(address, data)
    cpu.reg_write(arm_const.UC_ARM_REG_SP, _MEMORY)
    cpu.reg_write(arm_const.UC_ARM_REG_LR, _STOP | 1)
    entry = symbols["__wrap_isc_step" if plain else "isc_step"]["st_value"] & ~1
    visits: Counter[int] = Counter()
    counts, depths, back, top = [0], [0], None, 0

    def on_instruction(_: Any, address: int, size: int, __: Any) -> None:
        nonlocal back, top
        if address == entry:
            back, top = (
                cpu.reg_read(arm_const.UC_ARM_REG_LR) & ~1,
                cpu.reg_read(arm_const.UC_ARM_REG_SP),
            )
            cpu.mem_write(top - 4096, _PAINT * 4096)
            counts.append(0)
        elif address == back:
            back = None
            depths.append(len(cpu.mem_read(top - 4096, 4096).lstrip(_PAINT)))
        if back is not None:
            # unicorn skips the hook for what an IT block rejects, so its contents count here.
            code = cpu.mem_read(address, 2) if size == 2 else b"\0\0"
            mask = code[0] & 0xF if code[1] == 0xBF else 0
            skipped = counted.pop(address, 0)
            counts[-1] += 1 - skipped
            visits[address] += 1 - skipped
            if mask:
                length, at = 5 - (mask & -mask).bit_length(), address + 2
                counts[-1] += length
                visits[address] += length
                for _ in range(length):
                    counted[at] = 1
                    at += 4 if cpu.mem_read(at + 1, 1)[0] >= 0xE8 else 2

    counted: dict[int, int] = {}
    cpu.hook_add(UC_HOOK_CODE, on_instruction)
    cpu.emu_start(symbols["_start"]["st_value"] | 1, _STOP)
    steps, mismatches = struct.unpack("<II", cpu.mem_read(symbols["result"]["st_value"], 8))
    profile = _by_block(firmware / "selftest.elf", visits)
    flash = sum(len(data) for _, data in loaded)
    code = sum(s["st_size"] for s in core.values() if s["st_info"]["type"] == "STT_FUNC")
    state = symbols["state"]["st_size"]
    by_slot = [max(counts[slot::SLOTS]) for slot in range(SLOTS)]
    return Cost(
        max(counts), by_slot, max(depths), state, flash, code, steps, mismatches, set(core), profile
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("motor", nargs="?", default="paper")
    parser.add_argument("--profile", action="store_true", help="also list the cost of each block")
    parser.add_argument("--strategy", default="isc-aware")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        isc_opt.export_firmware(options.motor, folder, strategy=options.strategy)
        whole, plain = (measure(Path(folder) / "firmware", switch) for switch in (False, True))
    print(f"self-test: {whole.mismatches} of {whole.steps} steps differ")
    print(f"worst step: {whole.instructions} instructions; plain FOC {plain.instructions}", end="")
    print(f" (ratio {whole.instructions / plain.instructions:.1f}); by slot {whole.by_slot}")
    print(f"stack {whole.stack} B (plain FOC {plain.stack} B), state {whole.state} B", end="")
    print(f", code {whole.code} B, with the tables {whole.flash} B")
    for name, count in whole.profile.most_common() if options.profile else ():
        print(f"{count / whole.steps:8.0f}  {name}")


if __name__ == "__main__":
    main()
