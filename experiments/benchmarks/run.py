"""Run the benchmarks beside their peers, and print Markdown tables.

    python experiments/benchmarks/run.py                    # everything
    python experiments/benchmarks/run.py table-3 cold-start --device gpu --no-peers

Each measurement has a fresh process. Set RANKJAX_DATA for the cases on public data.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import cold_start
import numpy as np
import workloads
from harness import PeerAbsent, load_cases

HERE = Path(__file__).parent


def measure(case, scale, options):
    arguments = [case.name, str(scale), options.device, options.precision]
    done = subprocess.run(
        [sys.executable, str(HERE / "measure.py"), *arguments], capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"{case.name} failed:\n{done.stderr[-2000:]}")
    return json.loads(done.stdout.splitlines()[-1])


def run_peers(case, answer, tolerance):
    """Return each peer's seconds, or None if it is absent. A peer must agree to be timed."""
    data, seconds = case.make(0, 1), {}
    for name, peer in case.peers.items():
        try:
            seconds[name], theirs = peer(data)
        except PeerAbsent:
            seconds[name] = None
            continue
        if theirs is not None:
            gap = np.abs(np.subtract(answer, theirs)).max() / np.abs(theirs).max()
            if not gap <= tolerance:
                raise RuntimeError(f"{case.name}: rankjax and {name} differ by {gap:.1e}.")
    return seconds


def duration(seconds):
    if seconds < 0.9995:
        return f"{seconds * 1000:.3g} ms"
    return f"{seconds:.3g} s" if seconds < 100 else f"{seconds:,.0f} s"


def ratio(value):
    return f"{value:,.0f}×" if value >= 10 else f"{value:.2g}×"


def verdicts(case, own, peers):
    seconds = own["cold" if case.cold else "warm"]
    checks = []
    targets = case.speedup if isinstance(case.speedup, dict) else dict.fromkeys(peers, case.speedup)
    for name, target in targets.items():
        if target and peers.get(name):
            checks.append((ratio(target), peers[name] / seconds >= target))
    if case.seconds:
        checks.append((duration(case.seconds), seconds <= case.seconds))
    if case.megabytes:
        checks.append((f"{case.megabytes:,.0f} MB", own["megabytes"] <= case.megabytes))
    met = {target: all(ok for same, ok in checks if same == target) for target, _ in checks}
    text = ", ".join(f"{target} {'met' if ok else '**missed**'}" for target, ok in met.items())
    return text + " (cold)" * (case.cold and bool(text))


def row(case, options):
    own = measure(case, 1, options)
    if "absent" in own:
        return [f"`{case.name}`: {case.job}", f"absent: {own['absent']}", *[""] * 5]
    tolerance = case.tolerance if options.precision == "float64" else max(case.tolerance, 1e-2)
    peers = {} if options.no_peers else run_peers(case, own["answer"], tolerance)
    growth = ""
    if case.grows and case.warm and not options.no_growth:
        growth = ratio(measure(case, 10, options)["warm"] / own["warm"])
    seconds = own["cold" if case.cold else "warm"]
    against = (
        f"{name} absent"
        if theirs is None
        else f"{name} {duration(theirs)} ({ratio(theirs / seconds)})"
        for name, theirs in peers.items()
    )
    return [
        f"`{case.name}`: {case.job}",
        duration(own["cold"]),
        duration(own["warm"]) if case.warm else "",
        f"{own['megabytes']:,.0f}",
        growth,
        "; ".join(against),
        verdicts(case, own, peers),
    ]


def print_row(cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def main():
    cases = load_cases()
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", help=f"from: cold-start, workloads, {', '.join(cases)}")
    parser.add_argument("--device", default="cpu", help="cpu, gpu, tpu or all")
    parser.add_argument("--precision", default="float64", choices=["float64", "float32"])
    parser.add_argument("--no-peers", action="store_true", help="time rankjax alone")
    parser.add_argument("--no-growth", action="store_true", help="skip ten times the size")
    options = parser.parse_args()
    names = options.names or [*cases, "workloads", "cold-start"]
    for name in set(names) - {*cases, "workloads", "cold-start"}:
        parser.error(f"there is no case {name!r}")

    print(
        f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}, "
        f"JAX {version('jax')}, device {options.device}, {options.precision}\n"
    )
    failed = False
    if set(names) & set(cases):
        print_row(["Case", "Cold", "Warm", "Peak MB", "10× size", "Peers (speed-up)", "Target"])
        print_row(["---"] * 7)
    for name in filter(cases.get, names):
        try:
            print_row(row(cases[name], options))
        except RuntimeError as error:
            failed = True
            print(error, file=sys.stderr)
    if "workloads" in names:
        print()
        for cells in workloads.table(not options.no_growth):
            print_row(cells)
    if "cold-start" in names:
        print()
        for cells in cold_start.table(options.device, options.precision):
            print_row(cells)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
