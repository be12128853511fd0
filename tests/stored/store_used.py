"""Pickle each case twice, before and after its lazy values are computed, with its readings.

Run ``python -m tests.stored.store_used`` once for a release. Never replace an earlier one's file.
"""

import lzma
import pickle
from pathlib import Path

import pandas as pd

import rankjax as rj
from tests.stored.cases import read
from tests.stored.later_cases import CASES

if __name__ == "__main__":
    stored = {}
    for case, make in CASES.items():
        result, names = make()
        fresh = pickle.dumps(result)
        readings = {name: read(result, name) for name in names.split()}
        stored[case] = fresh, pickle.dumps(result), readings
    name = f"rankjax-{rj.__version__}-pandas-{pd.__version__.split('.')[0]}.used.xz"
    with lzma.open(Path(__file__).with_name(name), "xb") as file:
        pickle.dump(stored, file)
