"""The core's own square root, on all 2^32 float32 values.

Usage: python benchmarks/firmware_root.py [COMPILER OPTION ...]
With -mfma -ffp-contract=fast, the operations are fused as on the target.
"""

import subprocess
import sys
import tempfile
from importlib.resources import files
from pathlib import Path

from isc_opt._native import find_compiler

_PROGRAM = Path(__file__).parent.parent / "tests" / "root.c"


def measure(stride: int, *options: str) -> tuple[float, ...]:
    """The largest relative errors of the root and of its inverse, and the wrong special values."""
    if (compiler := find_compiler()) is None:
        raise SystemExit("this needs a C compiler")
    include = f"-I{files('isc_opt.firmware_export') / 'core'}"
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder) / "root"
        flags = "-O2", "-fno-math-errno", "-DISC_OWN_ROOT", f"-DSTRIDE={stride}u", *options
        subprocess.run([*compiler, *flags, include, _PROGRAM, "-lm", "-o", program], check=True)
        return tuple(map(float, subprocess.check_output([program]).split()))


if __name__ == "__main__":
    root, inverse, wrong = measure(1, *sys.argv[1:])
    print(f"largest relative error: isc_sqrt {root:.2g}, isc_over_root {inverse:.2g}")
    print(f"wrong for {wrong:.0f} values that are not from FLT_MIN to FLT_MAX")
