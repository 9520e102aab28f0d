"""Each main kernel's share of this machine's measured peak, for the instruction set in use. It needs a C++ compiler."""

import os
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

from adjscore._extension import ISA

AVX2 = ["-mavx2", "-mfma"]
FLAGS = {"baseline": [], "avx2": AVX2, "avx512": [*AVX2, "-mavx512f", "-mavx512dq", "-mavx512vl", "-mavx512bw"]}
BITS = {"avx2": 256, "avx512": 512}
COMPILER = os.environ.get("CXX", "c++")


def copy_flags():
    """Those of CMakeLists.txt that only GCC 12 and later know."""
    flags = [f"-m{kind}-max={BITS[ISA]}" for kind in ("move", "store") if ISA in BITS]
    probe = subprocess.run([COMPILER, *flags, "-xc++", "-fsyntax-only", os.devnull], capture_output=True)
    return [] if probe.returncode else flags


if __name__ == "__main__":
    bench = Path(__file__).resolve().parent
    includes = [f"-I{bench.parent / 'cpp' / folder}" for folder in ("include", "third_party/eigen")]
    options = ["-std=c++17", "-O3", "-DNDEBUG", "-ffp-contract=fast", "-fno-math-errno", *FLAGS[ISA], *includes]
    with TemporaryDirectory() as folder:
        program = Path(folder) / "kernels"
        subprocess.run([COMPILER, *options, *copy_flags(), bench / "kernels.cpp", "-o", program], check=True)
        subprocess.run([program], check=True)
