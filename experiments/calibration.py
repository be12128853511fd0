"""Do the default 95% intervals cover the truth, and do the default 5% tests keep their level?

Runs the cases of ``calibration_cases/``, stores their figures in ``calibration_results/``, and
rewrites the table of ``docs/calibration.md``. The exit status is 1 if a row that was run fails.
"""

import argparse
import json
import re
import sys
import warnings
import zlib
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple, TypedDict

import numpy as np
from numpy.typing import ArrayLike

import rankjax as rj

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT))

from experiments.calibration_cases import Case, all_cases  # noqa: E402

RESULTS = ROOT / "experiments" / "calibration_results"
PAGE = ROOT / "docs" / "calibration.md"
MARKER = "<!-- The table below is written by experiments/calibration.py. -->\n"
HEADER = (
    "| Method | Setting | Quantity | Runs | Coverage, % | Size, % | Simulation error | "
    "Warned, % |\n"
    "|---|---|---|--:|--:|--:|--:|--:|"
)
LEVEL, MOST_MISSES = 0.05, 0.07


class Outcome(NamedTuple):
    """One quantity in one run: the share of its intervals that missed, or tests that rejected."""

    is_test: bool
    missed: float
    warned: bool


class Row(TypedDict):
    """One quantity over all runs. ``missed`` is one minus the coverage, or the size."""

    quantity: str
    is_test: bool
    runs: int
    missed: float
    simulation_error: float
    warned: float
    passes: bool


def outcome(value: ArrayLike, warned: bool) -> Outcome:
    """Read coverages or p-values. A p-value that is NaN in silence counts as a rejection."""
    value = np.asarray(value)
    if value.dtype.kind not in "bf" or not value.size:
        raise TypeError(f"A case returns bools for intervals and floats for tests, not {value!r}.")
    if value.dtype.kind == "b":
        return Outcome(False, float(np.mean(~value)), warned)
    rejected = (value <= LEVEL) | (np.isnan(value) & (not warned))
    return Outcome(True, float(np.mean(rejected)), warned)


def summarise(quantity: str, outcomes: list[Outcome]) -> Row:
    """Judge the runs that gave no warning, allowing them two simulation errors."""
    missed = np.array([each.missed for each in outcomes])
    silent = missed[[not each.warned for each in outcomes]]
    passes = True
    if len(silent):
        # Shares whose mean is at the limit vary no more than a coin with that chance does.
        variance = min(silent.var(), MOST_MISSES * (1 - MOST_MISSES))
        passes = bool(silent.mean() <= MOST_MISSES + 2 * np.sqrt(variance / len(silent)))
    return Row(
        quantity=quantity,
        is_test=outcomes[0].is_test,
        runs=len(missed),
        missed=round(float(missed.mean()), 4),
        simulation_error=round(float(np.sqrt(missed.var() / len(missed))), 4),
        warned=round(1 - len(silent) / len(missed), 4),
        passes=passes,
    )


def run(case: Case, runs: int) -> list[Row]:
    """Simulate a case. Each run has its own seed, so a longer study extends a shorter one."""
    outcomes = defaultdict(list)
    for number in range(runs):
        generator = np.random.default_rng([zlib.crc32(case.name.encode()), number])
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("error")
            for category in (rj.DataWarning, rj.ConvergenceWarning):
                warnings.simplefilter("always", category)
            found = case.simulate(generator)
        warned = any(
            not (case.unrelated and re.search(case.unrelated, str(each.message))) for each in heard
        )
        for quantity, value in found.items():
            outcomes[quantity].append(outcome(value, warned))
    return [summarise(quantity, each) for quantity, each in outcomes.items()]


def stored(module: str) -> dict[str, list[Row]]:
    """Return the figures of a module's cases, by the cases' names."""
    path = RESULTS / f"{module}.json"
    return json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}


def store(case: Case, rows: list[Row], cases: list[Case]) -> None:
    """Keep a case's figures, and forget those of cases that are gone from its module."""
    figures = stored(case.module) | {case.name: rows}
    entries = [
        f"{json.dumps(each.name)}: [\n  " + ",\n  ".join(map(json.dumps, figures[each.name])) + "]"
        for each in cases
        if each.name in figures
    ]
    text = "{\n" + ",\n".join(entries) + "\n}\n"
    (RESULTS / f"{case.module}.json").write_text(text, encoding="utf-8")


def lines(case: Case, rows: list[Row]) -> list[str]:
    """Return a case's part of the table, which names its method and setting once."""
    found = []
    for row in rows:
        figure = f"{100 * (row['missed'] if row['is_test'] else 1 - row['missed']):.1f}"
        figure = figure if row["passes"] else f"**{figure} (fails)**"
        cells = [
            *(["", ""] if found else [case.method, case.setting]),
            row["quantity"],
            f"{row['runs']:,}",
            *(["", figure] if row["is_test"] else [figure, ""]),
            f"{100 * row['simulation_error']:.1f}",
            f"{100 * row['warned']:.0f}",
        ]
        found.append(f"| {' | '.join(cells)} |")
    return found


def page(cases: list[Case]) -> str:
    """Return the manual's page, with the table of the stored figures."""
    prose = PAGE.read_text(encoding="utf-8").split(MARKER)[0]
    body = [line for each in cases for line in lines(each, stored(each.module).get(each.name, []))]
    return "\n".join([prose + MARKER, HEADER, *body, ""])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", help="regular expressions for the cases' names")
    parser.add_argument("--runs", type=int, help="runs of each case, in place of its own number")
    parser.add_argument("--no-store", action="store_true", help="print the figures, change no file")
    parser.add_argument("--list", action="store_true", help="print the cases' names, run nothing")
    parser.add_argument("--table", action="store_true", help="rewrite the table, run nothing")
    options = parser.parse_args()
    cases = all_cases()
    chosen = [each for each in cases if re.search("|".join(options.patterns), each.name)]
    if not chosen:
        parser.error("No case has such a name. See --list.")
    if options.list:
        print(*(each.name for each in chosen), sep="\n")
        return 0
    passes = True
    print(HEADER)
    for case in [] if options.table else chosen:
        rows = run(case, options.runs or case.runs)
        passes &= all(row["passes"] for row in rows)
        print(*lines(case, rows), sep="\n", flush=True)
        if not options.no_store:
            store(case, rows, cases)
    if not options.no_store:
        PAGE.write_text(page(cases), encoding="utf-8")
    return int(not passes)


if __name__ == "__main__":
    sys.exit(main())
