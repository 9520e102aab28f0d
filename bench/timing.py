"""Timing and reporting. Import this before NumPy: it holds every library to one thread."""

import os
import time

for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[_variable] = "1"


def best(work, repeats=5):
    """The least of several times, in seconds, after one run that is not counted."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def duration(seconds):
    return (
        f"{seconds * 1e6:.3g} µs"
        if seconds < 1e-3
        else f"{seconds * 1e3:.3g} ms"
        if seconds < 1
        else f"{seconds:.3g} s"
    )


def report(label, ours, peer, theirs, at_least=None, at_most=None):
    """Two times and their ratio: theirs over ours for `at_least`, and ours over theirs for `at_most`."""
    if theirs is None:
        print(f"{label}: {duration(ours)}; {peer} skipped", flush=True)
        return
    ratio = theirs / ours if at_least else ours / theirs
    verdict = "met" if (ratio >= at_least if at_least else ratio <= at_most) else "MISSED"
    target = f"times as fast (at least {at_least:g}" if at_least else f"times as long (at most {at_most:g}"
    print(f"{label}: {duration(ours)}; {peer}: {duration(theirs)}; {ratio:.2f} {target}: {verdict})", flush=True)
