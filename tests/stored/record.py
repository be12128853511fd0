"""Record the fields of each kind, and save a result of each kind for later releases to load.

``python -m tests.stored.record`` updates ``fields.json``, and writes the files of this version
that are missing or no longer load. Those of a version that has been released are never replaced.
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
VERSION = "0.2.0"  # the release that these files will belong to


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
    (FOLDER / VERSION).mkdir(exist_ok=True)
    for case, make in later_cases.CASES.items():
        path = FOLDER / VERSION / f"{case.lower().replace(' ', '-')}.rankjax"
        try:
            rj.load(path)
        except rj.DataError:
            store(path, make)
            print("Wrote", path.name)
