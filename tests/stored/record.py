"""State the schema in the manual, and save a result of each kind for later releases to load.

``python -m tests.stored.record`` rewrites the manual's tables, and writes a file for each case that
has none in the last release or the next. Those of a release are never replaced.
"""

import warnings
from pathlib import Path

import numpy as np

import rankjax as rj
from rankjax.storage import schema
from tests.stored import later_cases
from tests.stored.cases import read

FOLDER = Path(__file__).parent
VERSION = "0.2.0"  # the last release, whose files other tests read
NEXT = "0.3.0"
PAGE = FOLDER.parents[1] / "docs" / "file-format.md"
MARKER = "<!-- The tables below are written by python -m tests.stored.record. -->\n"


def page():
    """Return the manual's page, with a table of kinds for each part of the schema."""
    lines, kinds = [PAGE.read_text(encoding="utf-8").split(MARKER)[0] + MARKER], schema.kinds()
    for part in dict.fromkeys(kind.part for kind in kinds.values()):
        lines += [f"### {part}", "", "| Kind | Is | Fields |", "|---|---|---|"]
        for name, kind in kinds.items():
            if kind.part == part:
                shared = kinds[kind.extends].fields if kind.extends else ()
                own = [f"those of `{kind.extends}`"] * bool(shared)
                own += [f"`{field}`" for field in kind.fields[len(shared) :]]
                lines.append(f"| `{name}` | {kind.about} | {', '.join(own) or 'none'} |")
        lines.append("")
    return "\n".join(lines)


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
    PAGE.write_text(page(), encoding="utf-8")
    for case, make in later_cases.CASES.items():
        name = f"{case.lower().replace(' ', '-')}.rankjax"
        if not any((FOLDER / version / name).exists() for version in (VERSION, NEXT)):
            (FOLDER / NEXT).mkdir(exist_ok=True)
            store(FOLDER / NEXT / name, make)
            print("Wrote", name)
