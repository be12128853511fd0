"""Ask a fit and its saved and loaded copy for every public attribute and method."""

import inspect
import io
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure

import rankjax as rj
from tests.contract import table
from tests.contract.trial import Trial


def draws(name: str) -> bool:
    """Whether a method draws figures, or many simulated surveys."""
    return name.startswith("plot") or name in ("check", "report")


def compare(trial: Trial, chosen: Callable[[str], bool]) -> None:
    """A new method joins by itself. If it needs arguments, it fails until they are listed here."""
    few = trial.read(trial.frame.query("id < 3"))
    with tempfile.TemporaryDirectory() as folder:
        arguments = {
            "test": {"hypothesis": "x"},
            "transform": {"fn": lambda params: params["x", "a"] ** 2},
            "score": {"newdata": few},
            "predict": {"newdata": few},
            "check": {"draws": 19},
            "report": {"path": Path(folder, "fit.html"), "check": False},
            "class_regression": {"formula": "x"},
            "class_means": {"variables": "x"},
            **{name: {"by": "group"} for name in ("class_table", "plot_mosaic")},
            "class_log_odds": {"by": "group", "first": 1, "second": 2},
            "plot_log_odds": {"by": "group", "first": 1, "second": 2},
        }
        rj.save(trial.fit, path := Path(folder, "fit.rankjax"))
        loaded = rj.load(path, **trial.members["family"] if trial.has(family=table.OWN) else {})
        assert type(loaded) is type(trial.fit)
        for name in (name for name in dir(trial.fit) if name[0] != "_" and chosen(name)):
            before, after = (_asked(x, name, arguments.get(name, {})) for x in (trial.fit, loaded))
            assert after == before, name


def _asked(fit, name, arguments):
    """Return a fit's answer or refusal, and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rj.DataWarning)
        try:
            value = getattr(fit, name)
            value = value(**arguments) if inspect.ismethod(value) else value
        except rj.DataError as error:
            value = error
    return _comparable(value), [str(each.message) for each in caught]


def _comparable(value):
    if isinstance(value, Figure):
        value.savefig(pixels := io.BytesIO(), format="raw", dpi=40)
        pyplot.close(value)
        return pixels.getvalue()
    if isinstance(value, Path):
        return value.read_text(encoding="utf-8")
    for table_name in ("ranks", "outcomes", "params"):
        value = getattr(value, table_name, value)
    return value.to_csv() if isinstance(value, pd.DataFrame | pd.Series) else repr(value)
