"""Where the code that reads older releases' files is found, by those who may not import it."""

from collections.abc import Callable
from typing import Any

pickles: dict[int | None, Callable[[Any, dict[str, Any]], None]] = {}
"""For each older layout of pickles, what fills an empty result. Release 0.1.0 marked none."""

formats: dict[int, Callable[[str, dict[str, Any]], Any]] = {}
"""For each older format of files, what builds the value of a record from its kind and fields."""
