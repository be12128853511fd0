"""Formulas to design matrices, with each distinct covariate row encoded once."""

from rankjax.data.formula.building import MAX_COLUMNS, FixedFormula, encode
from rankjax.data.formula.conditioning import check_full_rank, in_basis, stable_basis
from rankjax.data.formula.encoding import Covariates, Encoding
from rankjax.data.formula.parsing import formula_variables, split_outcome

__all__ = [
    "MAX_COLUMNS",
    "Covariates",
    "Encoding",
    "FixedFormula",
    "check_full_rank",
    "encode",
    "formula_variables",
    "in_basis",
    "split_outcome",
    "stable_basis",
]
