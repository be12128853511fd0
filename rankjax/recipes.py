"""Remember the call that made each result, as text, so that a report can print it.

Options are written out. Tables, arrays and functions are only named, so a recipe holds no answers.
"""

import functools
import math
import os
import re
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
import pandas as pd

import rankjax
from rankjax.errors import heard
from rankjax.frozen import Frozen

Function = TypeVar("Function", bound=Callable[..., Any])

SLOT = "\0"
"""Stands for an input in a recipe's code. No ``repr`` contains it."""

_VALUES = 500  # a longer list is data, not an option
_DEPTH = 40  # a loop that refines its result must not build an endless chain
_LINE = 76
# Whatever form these arguments take, they hold respondents' values.
_DATA = {"frame", "data", "matrix", "outside", "newdata", "weights", "args", "means", "cov"}
# These name columns, or else hold a value for each row.
_COLUMNS = {"by", "variables", "replicates", "strata", "clusters", "population_size", "respondent"}
_COLUMN_NAMES = 20
_NAMES = re.compile(r"(Fit|Mixture|Path|Design|Test|Check|Space|Table|Rankings|Comparisons)$")


class Recipe(NamedTuple):
    """One assignment in the script that repeats a result.

    Attributes:
        code: The right-hand side, with a ``SLOT`` for each of ``inputs``.
        scopes: The ``with`` blocks that it ran in.
        reading: What a reader chose.
    """

    name: str
    code: str
    inputs: tuple["Recipe", ...] = ()
    remark: str = ""
    scopes: tuple[str, ...] = ()
    reading: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    version: str = ""
    depth: int = 0


_scopes: ContextVar[tuple[str, ...]] = ContextVar("rankjax_scopes", default=())
# Tables and functions that are still alive, so that each has one name in a script.
_known: dict[int, tuple[weakref.ref[Any], str, Recipe]] = {}


def recorded(function: Function) -> Function:
    """Give what a public function or method returns a recipe. Calls inside it get none."""

    @functools.wraps(function)
    def call(*args: Any, **options: Any) -> Any:
        if heard.get() is not None:
            return function(*args, **options)
        warned: list[str] = []
        token = heard.set(warned)
        try:
            result = function(*args, **options)
        finally:
            heard.reset(token)
        made = args[0] if function.__name__ == "__init__" else result
        _attach(made, _describe(function, args, options, made, warned))
        return result

    return cast(Function, call)


@contextmanager
def noted_scope(name: str, **options: Any) -> Iterator[None]:
    """Note a user's ``with`` block in the recipes of the calls inside it."""
    given = {} if heard.get() is not None else options
    words = [f"{key}={_Code().of(key, each)}" for key, each in given.items() if each is not None]
    own = [f"rj.{name}({', '.join(words)})".replace(SLOT, "...")] if words else []
    token = _scopes.set((*_scopes.get(), *own))
    try:
        yield
    finally:
        _scopes.reset(token)


def recipe_of(result: object) -> Recipe | None:
    """Return how a result, data set or design was made, if that is known."""
    return vars(result).get("_recipe") if isinstance(result, Frozen) else None


def _describe(
    function: Callable[..., Any],
    args: Sequence[Any],
    options: Mapping[str, Any],
    made: object,
    warned: list[str],
) -> Recipe:
    name, count = function.__name__, function.__code__.co_argcount
    given = dict(zip(function.__code__.co_varnames[:count], args, strict=False))
    owner = given.pop("self", None)
    given.pop("cls", None)
    code = _Code(_rows(next(iter((given | dict(options)).values()), None)))
    if owner is None or name == "__init__":
        package = "datasets." * function.__module__.startswith("rankjax.datasets")
        callee = f"rj.{package}{function.__qualname__.removesuffix('.__init__')}"
    else:
        code.rows, callee = None, f"{code.of(_name(owner), owner)}.{name}"
    words = [code.of(key, each) for key, each in given.items()]
    words += [code.of(_name(each), each) for each in args[count:]]
    if all(key.isidentifier() for key in options):
        words += [f"{key}={code.of(key, each)}" for key, each in options.items()]
    else:
        words.append(f"**{code.of('options', dict(options))}")
    inside = ", ".join(words)
    if len(callee) + len(inside) + 6 * len(code.inputs) > _LINE:
        inside = "".join(f"\n    {word}," for word in words) + "\n"
    return Recipe(
        name=_name(made),
        code=f"{SLOT}[{inside}]" if name == "__getitem__" else f"{callee}({inside})",
        inputs=tuple(code.inputs),
        scopes=_scopes.get(),
        reading=_reading(made),
        warnings=tuple(warned),
        version=rankjax.__version__,
        depth=1 + max((each.depth for each in code.inputs), default=0),
    )


def _attach(made: object, recipe: Recipe) -> None:
    """The recipe is no field, so that a changed copy does not inherit it."""
    if isinstance(made, pd.DataFrame):
        _remember(made, recipe._replace(remark="and any edits that were made to it"))
        return
    if isinstance(made, list):
        parts = {f"[{at}]": each for at, each in enumerate(made)}
    else:
        vars(made).setdefault("_recipe", recipe)
        parts = {f".{key}": each for key, each in vars(made).items() if key[0] != "_"}
    for suffix, part in parts.items():
        if isinstance(part, Frozen):
            own = Recipe(_name(part), SLOT + suffix, (recipe,), depth=recipe.depth + 1)
            vars(part).setdefault("_recipe", own)


class _Code:
    """Writes a call's arguments, and collects those that need a line of their own."""

    def __init__(self, rows: int | None = None) -> None:
        self.rows = rows
        self.inputs: list[Recipe] = []
        self._room = 0

    def of(self, name: str, value: Any) -> str:
        self._room, start = _VALUES, len(self.inputs)
        if (text := _scalar(value)) is not None:
            return text
        if not self._holds_data(name, value):
            text = self._literal(name, value)
            if self._room >= 0:
                return text
            del self.inputs[start:]
        return self._slot(name, value)

    def _holds_data(self, name: str, value: Any) -> bool:
        if name in _COLUMNS and (rows := _rows(value)) is not None:
            return isinstance(value, dict) or rows == self.rows or rows > _COLUMN_NAMES
        return name in _DATA or (name == "source" and isinstance(value, dict) and "item" in value)

    def _literal(self, name: str, value: Any) -> str:
        self._room -= 1
        if (text := _scalar(value)) is not None:
            return text
        if isinstance(value, pd.Index | np.ndarray) and value.ndim == 1 and len(value) <= _VALUES:
            value = value.tolist()
        if not isinstance(value, dict | list | tuple) or len(value) > self._room:
            return self._slot(name, value)
        if isinstance(value, dict):
            pairs = ([self._literal(name, each) for each in pair] for pair in value.items())
            return "{" + ", ".join(map(": ".join, pairs)) + "}"
        inside = ", ".join(self._literal(name, each) for each in value)
        return f"[{inside}]" if isinstance(value, list) else f"({inside}{',' * (len(value) == 1)})"

    def _slot(self, name: str, value: object) -> str:
        recipe = recipe_of(value)
        if recipe is None or recipe.depth >= _DEPTH:
            recipe = _stand_in(name, value)
        self.inputs.append(recipe)
        return SLOT


def _scalar(value: Any) -> str | None:
    if isinstance(value, np.number | np.bool_ | np.str_):
        value = value.item()
    elif isinstance(value, os.PathLike):
        value = os.fspath(value)
    if type(value) is float and not math.isfinite(value):
        return f"float('{value}')"
    return repr(value) if value is None or type(value) in (bool, int, float, str, range) else None


def _stand_in(name: str, value: object) -> Recipe:
    """Name something that the reader must supply, unless it is a table as rankjax returned it."""
    reference, kind, recipe = _known.get(id(value), (None, "", None))
    if recipe is not None and reference is not None and reference() is value:
        if kind == _kind(value):
            return recipe
        if recipe.code != "...":
            return _remember(value, recipe._replace(remark=f"then edited, to {_size(value)}"))
    remark = f"your {_kind(value)}"
    name = name if name.isidentifier() else "value"
    return _remember(value, Recipe(name, "...", remark=remark, reading=_reading(value)))


def _remember(value: object, recipe: Recipe) -> Recipe:
    key, known = id(value), _known
    with suppress(TypeError):  # a list or a dict has no weak reference
        known[key] = weakref.ref(value, lambda _: known.pop(key, None)), _kind(value), recipe
    return recipe


def _kind(value: object) -> str:
    if callable(value):
        return f"function {getattr(value, '__name__', type(value).__name__)}"
    size = _size(value)
    return type(value).__name__ + (f" of {size}" if size else "")


def _size(value: object) -> str:
    shape = getattr(value, "shape", (len(value),) if isinstance(value, list | tuple) else ())
    words = {1: ["values"], 2: ["rows", "columns"]}.get(len(shape), [])
    return " and ".join(f"{count:,} {word}" for count, word in zip(shape, words, strict=False))


def _rows(value: Any) -> int | None:
    if isinstance(value, dict):
        return _rows(next(iter(value.values()), None))
    if isinstance(value, list | tuple):
        return len(value)
    return next(iter(getattr(value, "shape", ())), None)


def _name(value: object) -> str:
    if isinstance(value, pd.DataFrame):
        return "frame"
    found = _NAMES.search(type(value).__name__)
    return found[0].lower() if found else "waves" if isinstance(value, list) else "result"


def _reading(value: Any) -> tuple[str, ...]:
    if isinstance(value, pd.DataFrame):
        notes = value.attrs.get("notes")
    else:
        notes = value.notes if hasattr(type(value), "with_attributes") else None
    return tuple(map(str, notes)) if isinstance(notes, tuple | list) else ()
