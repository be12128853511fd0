"""Files that rankjax.save once wrote, and the schema that keeps them readable."""

import importlib
import json
import pkgutil
import zipfile

import pytest

import rankjax as rj
from rankjax.frozen import Frozen
from rankjax.storage import fits, schema
from tests.stored.record import FOLDER, PAGE, check, page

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
def test_a_stored_file_gives_what_it_gave_also_once_it_is_saved_again(path, tmp_path):
    check(path)
    rj.save(rj.load(path), again := tmp_path / "again.rankjax")
    check(again)
    assert repr(rj.load(again)["result"]) == repr(rj.load(path)["result"])
    with zipfile.ZipFile(again) as file:
        assert json.loads(file.read("rankjax.json"))["version"] == 2


def test_every_result_has_a_kind_and_a_stored_file(monkeypatch):
    classes, built, stored = result_classes(), schema.built, set()
    assert not [each for each in classes if not schema.kind_of(each)], "Add to storage/schema.toml"

    def noted(kind, fields):
        stored.add(type(value := built(kind, fields)))
        return value

    monkeypatch.setattr(schema, "built", noted)
    for path in FILES:
        rj.load(path)
    assert classes <= stored, "Add a case to later_cases.py, and record"


def test_the_manual_states_the_schema_and_the_schema_covers_its_classes():
    assert PAGE.read_text(encoding="utf-8") == page(), "Run python -m tests.stored.record"
    for name, kind in schema.kinds().items():
        for cls in map(schema.class_at, kind.classes):
            assert schema.kind_of(cls) == name
            if name not in fits.SPLIT:
                assert {each.lstrip("_") for each in schema.attributes(cls)} == set(kind.fields)
