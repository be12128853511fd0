import collections
from html.parser import HTMLParser
from pathlib import Path

import pytest

import rankjax as rj
from tests.stored.record import FOLDER, VERSION


class Page(HTMLParser):
    """A written page's tags and attributes, and its text by section and by tag."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.rows = set(), [], []
        self.text, self._open, self._section = collections.defaultdict(str), [], ""
        self.feed(Path(path).read_text("utf-8"))
        assert not self._open

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes
        self._open += [tag] * (tag not in ("meta", "br"))
        self._section = dict(attributes)["id"] if tag == "section" else self._section
        self.rows += [[]] * (tag == "tr")

    def handle_endtag(self, tag):
        assert self._open.pop() == tag

    def handle_data(self, data):
        for key in {"all", f"#{self._section}", *self._open}:
            self.text[key] += data + "\n"
        if "tr" in self._open:
            self.rows[-1].append(data)


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RANKJAX_CACHE", str(tmp_path / "cache"))


@pytest.fixture
def read_page():
    return Page


@pytest.fixture
def stored():
    return lambda name: rj.load(FOLDER / VERSION / f"{name}.rankjax")["result"]
