"""Population margins, matched by label to the rows of a sample."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rankjax.data.frames import require_columns
from rankjax.data.grouping import combine_codes
from rankjax.errors import DataError, listing, quote
from rankjax.survey.sampling import complete_labels

MAX_CATEGORIES = 3000
"""The most categories in all margins together."""

_SHARE_ROUNDING = 0.011  # published shares often sum to 0.99 or 1.01


@dataclass(frozen=True, eq=False)
class Margins:
    """Rows that share all their categories form a cell, and get the same raking factor."""

    cells: np.ndarray  # (rows,)
    categories: np.ndarray  # (margins, cells) positions in shares
    shares: np.ndarray  # (categories,)
    labels: tuple[tuple[str, Any], ...]  # (categories,) margin and category
    total: float | None  # None where only shares are known

    def sums(self, cell_weights: np.ndarray) -> np.ndarray:
        """Sum the cells' weights into the categories of every margin."""
        repeated = np.tile(cell_weights, len(self.categories))
        return np.bincount(self.categories.ravel(), repeated, len(self.shares))

    def name(self, category: int) -> str:
        """Refer to a category in a message."""
        margin, label = self.labels[category]
        return f"category {quote(label)} of {quote(margin)}"


def read_margins(
    frame: pd.DataFrame, weights: np.ndarray, margins: Any, total: float | None
) -> Margins:
    """Check the margins against each other and against the sample."""
    tables = _as_tables(margins)
    count = sum(len(table) for _, table in tables)
    if count > MAX_CATEGORIES:
        raise DataError(
            f"The margins have {count:,} categories, past the limit of {MAX_CATEGORIES:,}. Merge "
            "categories, or rake each weighting area as a design of its own."
        )
    coded, shares, labels, sums = [], [], [], {}
    for key, table in tables:
        columns = require_columns(frame, [key] if key in frame.columns else key)
        name = " × ".join(map(str, columns))
        if name in sums:
            raise DataError(f"The margin {quote(name)} is given twice. Give it once.")
        need = "Raking needs every row's category: impute it, or give gaps a category of their own."
        codes, levels = complete_labels(frame, columns, need)
        targets = _matched(name, table, levels.tolist(), np.bincount(codes, weights) > 0)
        coded.append((codes, len(levels)))
        sums[name] = float(targets.sum())
        shares.append(targets / targets.sum())
        labels += [(name, level) for level in levels.tolist()]
    cells, first = combine_codes(coded, len(frame))
    starts = np.cumsum([0] + [size for _, size in coded])
    categories = np.stack([codes[first] + starts[at] for at, (codes, _) in enumerate(coded)])
    total = _common_total(sums, total, int(np.count_nonzero(weights)))
    return Margins(cells, categories.astype(np.int32), np.concatenate(shares), tuple(labels), total)


def _as_tables(margins: Any) -> list[tuple[Any, dict[Hashable, Any]]]:
    if isinstance(margins, pd.Series):
        margins = [margins]
    pairs = []
    if isinstance(margins, Mapping):
        pairs = list(margins.items())
    elif isinstance(margins, list | tuple) and all(isinstance(m, pd.Series) for m in margins):
        pairs = [(tuple(margin.index.names), margin) for margin in margins]
    if not pairs or any(key == (None,) for key, _ in pairs):
        raise DataError(
            "margins must map each column to its categories' counts or shares, as in "
            "{'sex': {'f': 0.51, 'm': 0.49}}, or be a list of Series indexed by named columns."
        )
    return [(key, _as_table(key, table)) for key, table in pairs]


def _as_table(key: Hashable, table: Any) -> dict[Hashable, Any]:
    if isinstance(table, pd.DataFrame):
        table = table.T if (table.columns.name, table.index.name) == key else table
        table = table.stack(future_stack=True)
    if isinstance(table, pd.Series):
        names = list(table.index.names)
        if isinstance(table.index, pd.MultiIndex) and len(names) == 1:
            table = table.set_axis(table.index.get_level_values(0))
        elif isinstance(key, tuple) and len(key) > 1 and set(names) == set(key):
            table = table.reorder_levels(list(key))
        if not table.index.is_unique:
            repeated = table.index[table.index.duplicated()]
            raise DataError(f"The margin {quote(key)} lists {listing(repeated)} twice. Sum them.")
        return table.to_dict()
    if not isinstance(table, Mapping):
        raise DataError(
            f"The margin {quote(key)} is a {type(table).__name__}, but categories are matched by "
            "label. Pass a mapping or Series from categories to counts or shares."
        )
    return dict(table)


def _matched(
    name: str, table: dict[Hashable, Any], levels: list[Hashable], held: np.ndarray
) -> np.ndarray:
    for label, target in table.items():
        if not (isinstance(target, int | float | np.number) and 0 <= target < np.inf):
            raise DataError(
                f"The target of category {quote(label)} of {quote(name)} is {quote(target)}. "
                "Give a count or share of zero or more."
            )
    sampled = [level for level, has_weight in zip(levels, held, strict=True) if has_weight]
    unlisted = [level for level in sampled if not table.get(level)]
    if unlisted:
        raise DataError(
            f"The sample has rows in category {listing(unlisted)} of {quote(name)}, but the margin "
            f"gives it no population (it has {listing(key for key in table if table[key])}). "
            "Correct the label, add its target, or merge it with another category."
        )
    known = set(sampled)
    unsampled = [label for label, target in table.items() if target and label not in known]
    if unsampled:
        raise DataError(
            f"Category {listing(unsampled)} of {quote(name)} has a target but no sample rows with "
            "weight. Merge it with a similar category, in both the margin and the data."
        )
    return np.array([table.get(level, 0) for level in levels], dtype=float)


def _common_total(sums: dict[str, float], total: float | None, rows: int) -> float | None:
    counts = {name: size for name, size in sums.items() if abs(size - 1) > _SHARE_ROUNDING}
    if counts and max(counts.values()) > min(counts.values()) * (1 + 1e-6):
        shown = ", ".join(f"{quote(name)} sums to {size:,.10g}" for name, size in sums.items())
        raise DataError(
            f"The margins' totals differ: {shown}. Correct the counts, or give all but one "
            "margin as shares that sum to 1."
        )
    if total is not None:
        if not (isinstance(total, int | float | np.number) and 0 < total < np.inf):
            raise DataError(f"total must be a positive number, not {quote(total)}.")
        return float(total)
    if not counts:
        return None
    name, size = next(iter(counts.items()))
    if size < rows * (1 - 1e-6):
        raise DataError(
            f"The margin {quote(name)} sums to {size:,.10g}, so the sample of {rows:,} rows is "
            "larger than its population. Shares must sum to 1 (divide percentages by 100); for "
            "any other unit, pass total= as the sum that the weights should have."
        )
    return size
