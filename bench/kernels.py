"""Each main kernel's share of this machine's measured peak, for the instruction set in use. It needs a C++ compiler."""

import os
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

from adjscore._extension import ISA

AVX2 = ["-mavx2", "-mfma"]
FLAGS = {"baseline": [], "avx2": AVX2, "avx512": [*AVX2, "-mavx512f", "-mavx512dq", "-mavx512vl", "-mavx512bw"]}

if __name__ == "__main__":
    bench = Path(__file__).resolve().parent
    includes = [f"-I{bench.parent / 'cpp' / folder}" for folder in ("include", "third_party/eigen")]
    options = ["-std=c++17", "-O3", "-DNDEBUG", "-ffp-contract=fast", "-fno-math-errno", *FLAGS[ISA], *includes]
    with TemporaryDirectory() as folder:
        program = Path(folder) / "kernels"
        subprocess.run([os.environ.get("CXX", "c++"), *options, bench / "kernels.cpp", "-o", program], check=True)
        subprocess.run([program], check=True)
