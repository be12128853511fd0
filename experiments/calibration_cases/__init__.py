"""The cases of the calibration study. Every module here is found by ``all_cases``.

A case simulates one survey from the generator that it is given, fits it, and returns a dict with
an entry for each interval or test. An interval's entry says whether it covered the truth, as a
bool or an array of them. A test's entry is its p-value under a true null, or an array of them.
Keep the shapes of the data fixed from run to run, so that programs compile once.
"""

import importlib
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

Simulation = Callable[..., dict[str, ArrayLike]]


@dataclass(frozen=True)
class Case:
    """One method in one setting. ``name`` seeds it, so other cases do not change its figures."""

    module: str
    name: str
    method: str
    setting: str
    runs: int
    unrelated: str | None
    simulate: Simulation


_cases: dict[str, Case] = {}


def case(
    method: str, setting: str, /, *, runs: int, unrelated: str | None = None, **arguments: object
) -> Callable[[Simulation], Simulation]:
    """Register ``function(generator, **arguments)``. Stack the decorator for several settings.

    ``unrelated`` is a regular expression for warnings that say nothing of the intervals, such as
    the count of missing values, and so excuse none.
    """

    def register(function: Simulation) -> Simulation:
        module = function.__module__.rsplit(".", 1)[-1]
        name = f"{module}.{function.__name__}: {setting}"
        if name in _cases:
            raise ValueError(f"Two cases are named {name!r}. Give each its own setting.")
        simulate = partial(function, **arguments)
        _cases[name] = Case(module, name, method, setting, runs, unrelated, simulate)
        return function

    return register


def all_cases() -> list[Case]:
    """Return the cases by module, then by function, with stacked settings from the top down."""
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
    # Stacked decorators register from the bottom up.
    cases = list(reversed(_cases.values()))
    return sorted(cases, key=lambda each: (each.module, each.simulate.func.__code__.co_firstlineno))


def covers(interval: pd.DataFrame, truth: ArrayLike) -> np.ndarray:
    """Say whether each row's ``lower`` and ``upper`` hold the truth. A Series is read by label."""
    if isinstance(truth, pd.Series):
        interval = interval.loc[truth.index]
    truth = np.asarray(truth)
    return (interval["lower"].to_numpy() <= truth) & (truth <= interval["upper"].to_numpy())
