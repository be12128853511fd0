"""Files that rankjax.save once wrote, and the table of kinds that keeps them readable."""

import importlib
import json
import pkgutil
import zipfile

import pytest

import rankjax as rj
from rankjax.frozen import Frozen
from rankjax.storage import kinds
from tests.stored.record import FOLDER, check, fields

FILES = sorted(FOLDER.glob("*/*.rankjax"))


def result_classes():
    """List the results, data sets and designs that nothing in the library extends."""
    for module in pkgutil.walk_packages(rj.__path__, "rankjax."):
        if "__main__" not in module.name:
            importlib.import_module(module.name)

    def leaves(cls):
        below = [each for each in cls.__subclasses__() if each.__module__.startswith("rankjax.")]
        return {leaf for each in below for leaf in leaves(each)} if below else {cls}

    return leaves(Frozen)


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name} {path.stem}")
def test_a_stored_file_gives_what_it_gave(path):
    check(path)


def test_every_result_has_a_kind_and_a_stored_file():
    classes = result_classes()
    assert not [each for each in classes if not kinds.kind_of(each)], "Add to storage/kinds.py"
    stored = set()
    for path in FILES:
        with zipfile.ZipFile(path) as file:
            objects = json.loads(file.read("rankjax.json"))["objects"]
        stored |= {node[1] for node in objects if node[0] == "object"}
    assert set(map(kinds.kind_of, classes)) <= stored, "Add a case to later_cases.py, and record"


def test_the_fields_of_each_kind_are_those_on_record():
    assert fields() == json.loads((FOLDER / "fields.json").read_text()), (
        "Saved files name these fields. Keep those that a release has written, give new ones a "
        "default, and run python -m tests.stored.record"
    )
    assert all(kinds.kind_of(kinds.class_of(kind)) == kind for kind in kinds.KINDS)
