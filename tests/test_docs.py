import doctest
import importlib.resources
import re
import warnings
from pathlib import Path

import jax
import pytest

import rankjax as rj

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
WITH_CODE = [page for page in PAGES if BLOCK.search(page.read_text(encoding="utf-8"))]


@pytest.fixture(autouse=True)
def as_a_user(tmp_path, monkeypatch):
    """An empty folder, no reference data, and JAX's own defaults."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("RANKJAX_DATA", raising=False)
    monkeypatch.setattr(rj, "enable_compilation_cache", lambda: None)  # it would outlast the test
    with jax.numpy_rank_promotion("allow"):
        yield


@pytest.mark.parametrize("page", WITH_CODE, ids=lambda page: page.stem)
@pytest.mark.slow
def test_the_code_of_a_page_runs_and_draws_its_figures(page, tmp_path):
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        lines_before = "\n" * text.count("\n", 0, block.start(1))
        exec(compile(lines_before + block[1], str(page), "exec"), namespace)
    shown = set(re.findall(r"figures/([\w-]+\.png)", text))
    assert shown <= {path.name for path in tmp_path.iterdir()}


@pytest.mark.slow
def test_the_examples_in_docstrings_run():
    documented = [getattr(rj, name) for name in rj.__all__ if callable(getattr(rj, name))]
    tests = [
        test for each in documented for test in doctest.DocTestFinder().find(each, globs={"rj": rj})
    ]
    runner = doctest.DebugRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    with warnings.catch_warnings(action="error"):
        assert sum(runner.run(test).attempted for test in tests if test.examples) > 10


def test_the_limits_table_states_every_limit():
    stated = {}
    for row in (ROOT / "docs" / "limits.md").read_text(encoding="utf-8").splitlines():
        stated |= dict.fromkeys(re.findall(r"<!-- (\S+) -->", row), row)
    package = importlib.resources.files("rankjax")
    limits = {
        ".".join([*file.relative_to(package).with_suffix("").parts, name])
        for file in package.rglob("*.py")
        for name in re.findall(r"^(MAX_\w+) =", file.read_text(encoding="utf-8"), re.MULTILINE)
    }
    assert stated.keys() == limits
    for path, row in stated.items():
        module, name = f"rankjax.{path}".rsplit(".", 1)
        assert f"{getattr(importlib.import_module(module), name):,} <!-- {path} -->" in row


def test_ci_runs_the_test_command_of_the_readme():
    readme = (ROOT / "README.md").read_text(encoding="utf-8").splitlines()
    (command,) = [line for line in readme if "/pytest" in line]
    assert command in (ROOT / ".ci" / "run").read_text(encoding="utf-8").splitlines()
