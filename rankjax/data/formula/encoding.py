"""What a fit keeps of its formula: plain data, from which new rows get their columns."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from rankjax.data.formula.conditioning import in_basis, restricted_basis
from rankjax.data.formula.expressions import (
    aliases_in,
    evaluate,
    evaluate_as_python,
    is_listed,
    syntax_tree,
)
from rankjax.data.formula.freezing import as_array
from rankjax.data.formula.parsing import alias, formula_errors
from rankjax.data.formula.transforms import as_integer
from rankjax.data.frames import Table, as_frame, numeric_column, unknown_name
from rankjax.data.grouping import factorize, group_matrix
from rankjax.data.new_data import fitted_columns
from rankjax.errors import DataError, quote

_CACHED_CELLS = 2**17  # of a design matrix, few enough to be built in the processor's cache


class FormulaFactor(NamedTuple):
    """One variable of a formula, or one transform of some.

    Attributes:
        expression: In the variables' aliases, with all that it learnt from the data written in.
        levels: Its categories, or None if it is numeric.
        whole_column: Whether a row's value depends on the other rows, as a rank does.
        seen: The fitted rows' variables, as numbers or codes, where the expression reads the
            whole column or is not one that a loaded fit may run.
        seen_values: Its numbers or codes in those rows.
    """

    label: str
    expression: str
    levels: pd.Index | None = None
    whole_column: bool = False
    seen: np.ndarray | None = None
    seen_values: np.ndarray | None = None


class FactorProduct(NamedTuple):
    """Adjacent columns: every product of one column from each factor, the first varying fastest.

    Attributes:
        factors: Positions among the encoding's factors.
        codings: For each, a matrix with a row for each of its levels or columns; None keeps a
            numeric factor as it is.
    """

    factors: tuple[int, ...] = ()
    codings: tuple[np.ndarray | None, ...] = ()
    scale: float = 1.0


class WrittenByUser:
    """Marks an encoding whose formula did not come from a saved file, which cannot hold a class."""


@dataclass(frozen=True, eq=False)
class Encoding:
    """How a formula turns covariates into columns; it applies to new data too."""

    formula: str
    variables: tuple[Hashable, ...] = ()
    columns: tuple[str, ...] = ("Intercept",)
    terms: Mapping[str, tuple[int, ...]] = field(default_factory=lambda: {"Intercept": (0,)})
    levels: Mapping[Hashable, pd.Index] = field(default_factory=dict)
    """The levels of each variable that is a factor, in one term at least."""
    advice: str = ""
    """What to do if a fit cannot tell the columns apart, where they are nearly collinear."""
    kinds: Mapping[Hashable, str] = field(default_factory=dict)
    """What a variable is inside a transform: "number" (the default), "integer", "boolean",
    "label", "category" or "ordered"."""
    factors: tuple[FormulaFactor, ...] = ()
    products: tuple[FactorProduct, ...] = (FactorProduct(),)
    basis: np.ndarray | None = None
    """Where the columns are nearly collinear, an upper triangle that makes them orthogonal."""
    rebased: bool = False
    """Whether ``encode`` gives its columns in that basis."""

    def encode(self, newdata: Table) -> np.ndarray:
        """Return the design matrix of new covariate values."""
        frame = as_frame(newdata, "newdata")
        fitted_columns(frame, self.variables)
        columns = {name: frame[name] for name in self.variables}
        inputs = Inputs(columns, frame.index, self.levels, self.kinds)
        with formula_errors(self.formula, self.variables):
            values = [self._values(factor, inputs) for factor in self.factors]
            matrix = assemble(self.products, values, self.columns, frame.index)
        return in_basis(matrix, self.basis) if self.rebased else matrix

    def conditioned(self, matrix: np.ndarray) -> np.ndarray:
        """Return what ``encode`` gave in ``basis``, or as it is if there is none."""
        return matrix if self.rebased else in_basis(matrix, self.basis)

    @property
    def working_basis(self) -> np.ndarray:
        """The formula's own columns × those that ``encode`` gives."""
        return self.basis if self.rebased and self.basis is not None else np.eye(len(self.columns))

    def allow_python(self) -> "Encoding":
        """Let the expressions run as Python. This is no field, so ``save`` does not keep it."""
        if not all(is_listed(factor.expression) for factor in self.factors):
            object.__setattr__(self, "_origin", WrittenByUser)
        return self

    def _values(self, factor: FormulaFactor, inputs: "Inputs") -> np.ndarray:
        if factor.levels is not None and factor.expression in inputs.codes:
            return inputs.codes[factor.expression]
        trusted = getattr(self, "_origin", None) is WrittenByUser
        if factor.whole_column or not (trusted or is_listed(factor.expression)):
            return _seen_values(factor, inputs)
        values = (evaluate_as_python if trusted else evaluate)(factor.expression, inputs)
        if factor.levels is None:
            return as_numbers(values, len(inputs.index))
        return _known_codes(pd.Series(values), factor.levels, factor.label)


@dataclass(frozen=True, eq=False)
class Covariates:
    """Encoded covariates: row ``i`` of the data has the design row ``matrix[sets[i]]``."""

    encoding: Encoding
    matrix: np.ndarray
    sets: np.ndarray
    table: pd.DataFrame
    """The covariate values of each set."""
    notes: tuple[str, ...] = ()

    @property
    def conditioned(self) -> np.ndarray:
        """The matrix to fit with: in the encoding's ``basis``, if it has one."""
        return self.encoding.conditioned(self.matrix)

    def rebased(self, freer: np.ndarray | None = None) -> "Covariates":
        """Return covariates whose matrix, and that of any new data, is the one to fit with.

        ``freer[i, j]`` says that column i's coefficients are restricted no more than column j's.
        """
        own = self.encoding
        if own.basis is None:
            return self
        if freer is None or freer.all():
            encoding = replace(own, rebased=True, advice="")
        else:
            basis = restricted_basis(self.matrix, own.columns, freer)
            encoding = replace(own, rebased=True, basis=basis)
        vars(encoding).update(vars(own) | vars(encoding))  # what allow_python() gave is no field
        return replace(self, encoding=encoding, matrix=in_basis(self.matrix, encoding.basis))


class Inputs(Mapping[str, pd.Series]):
    """A table's checked variables under their aliases, made into Series only on request."""

    def __init__(
        self,
        columns: Mapping[Hashable, pd.Series],
        index: pd.Index,
        levels: Mapping[Hashable, pd.Index],
        kinds: Mapping[Hashable, str],
    ) -> None:
        self.index, variables = index, list(columns)
        self.numbers: dict[str, np.ndarray] = {}
        self.codes: dict[str, np.ndarray] = {}
        self.levels = {alias(variables.index(name)): each for name, each in levels.items()}
        self._kinds = {alias(variables.index(name)): kind for name, kind in kinds.items()}
        for position, (name, column) in enumerate(columns.items()):
            missing = np.asarray(pd.isna(column.array))
            if missing.any():
                raise DataError(
                    f"Row {quote(index[missing.argmax()])} has a missing value in "
                    f"{quote(name)}. Fill it in or drop the row."
                )
            if name in levels:
                self.codes[alias(position)] = _known_codes(column, levels[name], name)
            if kinds.get(name, "number") in ("number", "integer"):
                self.numbers[alias(position)] = numeric_column(column)

    def __getitem__(self, name: str) -> pd.Series:
        if name in self.numbers:
            column = pd.Series(self.numbers[name], copy=True)
            return as_integer(column) if self._kinds.get(name) == "integer" else column
        codes, levels, kind = self.codes[name], self.levels[name], self._kinds[name]
        if kind == "boolean":
            return pd.Series(levels.to_numpy(bool)[codes])
        if kind == "label":
            return pd.Series(levels.take(codes))
        return pd.Series(pd.Categorical.from_codes(codes, levels, ordered=kind == "ordered"))

    def __iter__(self) -> Iterator[str]:
        return iter(self.numbers | self.codes)

    def __len__(self) -> int:
        return len(self.numbers | self.codes)

    def read_by(self, expression: str) -> np.ndarray:
        """Return the variables of an expression as rows of numbers or codes."""
        values = self.codes | self.numbers
        names = aliases_in(syntax_tree(expression))
        return np.array([values[name] for name in names], dtype=float).T.reshape(
            len(self.index), -1
        )


def as_numbers(values: object, rows: int) -> np.ndarray:
    """Return an expression's values as rows × columns."""
    numbers = np.asarray(as_array(values), dtype=float)
    if numbers.ndim not in (1, 2) or len(numbers) != rows:
        raise ValueError("a term does not have one value a row")
    return numbers.reshape(rows, -1)


def assemble(
    products: Sequence[FactorProduct],
    values: Sequence[np.ndarray],
    columns: tuple[str, ...],
    index: pd.Index,
) -> np.ndarray:
    """Build the design matrix from each factor's codes, or its rows × columns of numbers."""
    matrix = np.empty((len(index), len(columns)))
    size = max(1, _CACHED_CELLS // max(len(columns), 1))
    for start in range(0, len(index), size):
        rows, blocks = slice(start, start + size), []
        for product in products:
            block = np.full((len(matrix[rows]), 1), product.scale)
            for position, coding in zip(product.factors, product.codings, strict=True):
                part = values[position][rows]
                if coding is not None:
                    part = coding[part] if part.ndim == 1 else part @ coding
                block = (part[:, :, None] * block[:, None, :]).reshape(len(block), -1)
            blocks.append(block)
        np.concatenate(blocks, axis=1, out=matrix[rows])
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise DataError(
            f"The term {quote(columns[column])} is {matrix[row, column]} in row "
            f"{quote(index[row])}. Change the transform or correct the value."
        )
    return matrix


def _known_codes(column: pd.Series, levels: pd.Index, name: Hashable) -> np.ndarray:
    codes, found = factorize(column)
    position = {level: at for at, level in enumerate(levels.tolist())}
    codes = np.array([*(position.get(level, -1) for level in found.tolist()), -1])[codes]
    if (codes < 0).any():
        raise unknown_name(column.iloc[codes.argmin()], levels, f"{name} level")
    return codes


def _seen_values(factor: FormulaFactor, inputs: Inputs) -> np.ndarray:
    """Look up what a factor was in the fitted rows, where it cannot be computed for others."""
    source = np.full(len(inputs.index), -1)
    if factor.seen is not None and factor.seen_values is not None:
        groups, first = group_matrix(np.vstack([factor.seen, inputs.read_by(factor.expression)]))
        source = first[groups[len(factor.seen) :]]
        source[source >= len(factor.seen)] = -1
        if (source >= 0).all():
            return factor.seen_values[source]
    row = f"row {quote(inputs.index[source.argmin()])}, whose values the fit did not see"
    if factor.whole_column:
        raise DataError(
            f"The term {quote(factor.label)} reads the whole column, so it has no value for {row}. "
            "Use center() or scale(), or add the term to the data as a column and fit again."
        )
    raise DataError(
        f"The term {quote(factor.label)} is Python that a loaded fit does not run, so it has no "
        f"value for {row}. Fit the model again, or add the term to the data as a column."
    )
