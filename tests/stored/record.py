"""Record the fields of each kind, and save a result of each kind for later releases to load.

``python -m tests.stored.record`` updates ``fields.json``, and writes a file for each case that has
none in the last release or the next. Those of a release are never replaced.
"""

import json
import warnings
from pathlib import Path

import numpy as np

import rankjax as rj
from rankjax.storage import kinds
from tests.stored import later_cases
from tests.stored.cases import read

FOLDER = Path(__file__).parent
VERSION = "0.2.0"  # the last release, whose files other tests read
NEXT = "0.3.0"


def fields():
    return {kind: list(kinds.stored_fields(kinds.class_of(kind))) for kind in sorted(kinds.KINDS)}


def check(path):
    """Load a stored file, and compare its readings with those that were saved beside it."""
    stored = rj.load(path)
    for name, expected in stored["readings"].items():
        np.testing.assert_allclose(read(stored["result"], name), expected, 1e-5, 1e-7, err_msg=name)
    assert "\n" in repr(stored["result"])


def store(path, make):
    result, names = make()
    rj.save(result, path)
    readings = {name: read(result, name) for name in names.split()}
    rj.save({"result": rj.load(path), "readings": readings}, path)  # without the lazy values


if __name__ == "__main__":
    warnings.simplefilter("ignore", rj.DataWarning)
    lines = (f"{json.dumps(kind)}: {json.dumps(names)}" for kind, names in fields().items())
    (FOLDER / "fields.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for case, make in later_cases.CASES.items():
        name = f"{case.lower().replace(' ', '-')}.rankjax"
        if not any((FOLDER / version / name).exists() for version in (VERSION, NEXT)):
            (FOLDER / NEXT).mkdir(exist_ok=True)
            store(FOLDER / NEXT / name, make)
            print("Wrote", name)
