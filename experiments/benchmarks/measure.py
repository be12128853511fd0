"""Time one case in this fresh process, and print the figures as JSON."""

import importlib
import json
import re
import resource
import statistics
import sys
import time
import warnings
from pathlib import Path


def timed(job, *arguments):
    start = time.perf_counter()
    answer = job(*arguments)
    return time.perf_counter() - start, answer


def peak_megabytes():
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would report the parent's peak if that is larger
        return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def main(name, scale, device, precision):
    # Imports count toward the cold time, and making the data does not.
    imports = sum(timed(importlib.import_module, each)[0] for each in ("jax", "pandas", "rankjax"))
    from harness import PeerAbsent, load_cases

    import rankjax as rj

    case = load_cases()[name]
    warnings.simplefilter("ignore", rj.DataWarning)
    try:
        data = case.make(0, scale)
    except PeerAbsent as absent:
        return {"absent": str(absent)}
    with rj.using(device=device, precision=precision):
        first, answer = timed(case.run, data)
        peak = peak_megabytes()
        del data
        # A resample has fewer distinct rows, so the first may compile: a median needs three.
        repeats = 0 if not case.warm else 7 if first < 6 and scale == 1 else 3 if first < 30 else 1
        warm = [timed(case.run, case.make(seed + 1, scale))[0] for seed in range(repeats)]
    return {
        "cold": imports + first,
        "warm": statistics.median(warm) if warm else None,
        "megabytes": peak,
        "answer": None if answer is None else [float(value) for value in answer],
    }


if __name__ == "__main__":
    name, scale, device, precision = sys.argv[1:]
    print(json.dumps(main(name, int(scale), device, precision)))
