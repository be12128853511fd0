"""The optimal scoring fit."""

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from rankjax.data.frames import (
    Table,
    Weights,
    as_frame,
    check_choice,
    check_count,
    check_fraction,
    row_weights,
)
from rankjax.data.rows import UsedRows
from rankjax.errors import DataError, Message, quote
from rankjax.inference.basis import ParameterBasis
from rankjax.inference.estimate import Estimate
from rankjax.inference.report import format_count
from rankjax.recipes import recorded
from rankjax.runtime.computing import Device, Precision, compute
from rankjax.scaling.answers import WeightKind, check_weight_kind
from rankjax.scaling.scoring.covariance import joint_covariance
from rankjax.scaling.scoring.outcome_rows import read_outcome_rows
from rankjax.scaling.scoring.result import OptimalScoring
from rankjax.scaling.scoring.scale import anchor_positions, find_scale
from rankjax.scaling.scoring.whitened import WhitenedRows

if TYPE_CHECKING:
    from rankjax.survey.design import Design

MAX_ITERATIONS = 100_000
"""The longest trace that the iterated method may keep."""

_METHODS = {"eigen": "eigenproblem", "oqdv": "OQDV", "iterated": "iterated OQDV"}


@recorded
def optimal_scoring(
    frame: Table,
    formula: str,
    *,
    method: Literal["eigen", "oqdv", "iterated"] = "eigen",
    anchors: Iterable[Hashable] | None = None,
    weights: Weights = None,
    weight_kind: WeightKind = None,
    design: "Design | None" = None,
    max_iterations: int | None = None,
    tolerance: float | None = None,
    device: Device = None,
    precision: Precision = None,
) -> OptimalScoring:
    """Score an outcome's categories so that a regression explains them best (Rubinfeld).

    Args:
        frame: One row a respondent. Rows with a missing value are left out, with a warning.
        formula: Such as ``"work ~ income + children"``.
        method: ``"eigen"`` finds the scores of largest R². ``"oqdv"`` approximates them from
            one least-squares regression. ``"iterated"`` starts there and converges to them.
        anchors: The two categories that score 0 and 1, and on which OQDV rests. By default
            the lowest and highest are 0 and 1, and OQDV rests on the first and last.
        weights: A column name or one number a row.
        weight_kind: ``"counts"`` (the default), where a weight of 2 is two rows; or
            ``"sampling"``, which is a design of these weights alone.
        design: A survey design on the same rows, for its weights and standard errors.
        max_iterations: For ``"iterated"``; 1,000 by default. OQDV is the first iteration.
        tolerance: For ``"iterated"``: stop once no score moves by more than this many
            standard deviations; by default 1e-11, or 1e-5 in single precision.
        device: Where to compute; see ``rankjax.using``.
        precision: ``"float64"`` (the default) or ``"float32"``.

    Example:
        >>> frame = {"vote": ["no"] * 3 + ["yes"] * 3, "age": [20, 30, 50, 40, 60, 70]}
        >>> round(rj.optimal_scoring(frame, "vote ~ age").r2, 3)
        0.467
    """
    check_choice("method", method, _METHODS)
    if method != "iterated" and (max_iterations is not None or tolerance is not None):
        raise DataError("max_iterations and tolerance apply only to method='iterated'.")
    if max_iterations is not None:
        check_count("max_iterations", max_iterations, most=MAX_ITERATIONS)
    if tolerance is not None:
        check_fraction("tolerance", tolerance)
    frame = as_frame(frame)
    check_weight_kind(weight_kind, weights)
    own = None if weights is None else row_weights(frame, weights)
    if weight_kind == "sampling" and design is None:
        from rankjax.survey.design import Design

        design, own = Design(frame, weights=own), None
    used = UsedRows.of(frame.index, own, design)
    sample, used = read_outcome_rows(frame, formula, used, repeats=design is None)
    notes = list(sample.notes)
    if own is not None and weight_kind is None and (used.take(own) % 1).any():
        notes += used.frequency_notes() or [
            "The standard errors count a weight of 2 as two rows. For sampling weights, "
            + Message("pass design=.", "pass --weights.")
        ]
    positions = anchor_positions(anchors, sample.categories)

    with compute(device, precision) as runtime:
        whitened = WhitenedRows.build(runtime, sample)
        canonical = whitened.canonical()
        stopping = (int(max_iterations or 1000), tolerance or whitened.resolution)
        scale = find_scale(whitened, canonical, method, positions, *stopping)
        found = joint_covariance(whitened, canonical, scale, method == "oqdv", design)

    width, scores, r2 = sample.matrix.shape[1], scale.path[-1], scale.r2
    cov, df, degrees, fixed = found.cov, found.df, found.degrees, width + scale.anchors
    cov[fixed, :] = cov[:, fixed] = 0
    steps = pd.RangeIndex(1, len(r2) + 1, name="iteration")
    trace = pd.DataFrame(scale.path, index=steps, columns=sample.categories)
    trace.insert(len(scores), "r2", r2, allow_duplicates=True)
    rows = f"{used.n_obs:,}" + (f" ({used.n_dropped:,} left out)" if used.n_dropped else "")
    if weights is not None or design is not None:
        rows += f", with weights that sum to {format_count(sample.weights.sum())}"
    ending = f", {'converged in' if scale.converged else 'NOT converged after'} {len(r2):,} steps"
    low, high = sample.categories[scale.anchors]
    facts = {
        "Formula": formula,
        "Rows": rows,
        "Method": _METHODS[method] + (ending if method == "iterated" else ""),
        "Scale": f"{quote(low)} scores 0 and {quote(high)} scores 1",
        "Standard errors": f"{found.description}; they carry the scores' uncertainty",
    }
    basis = sample.encoding.working_basis
    to_users = basis @ whitened.to_own_units
    terms, working = pd.Index(sample.encoding.columns, name="term"), canonical.regressions @ scores
    return OptimalScoring(
        params=pd.Series(basis @ working, index=terms, name="estimate"),
        scale=Estimate(
            params=pd.Series(scores, index=sample.categories, name="score"),
            design_df=df,
            _covariance=cov[width:, width:],
            _degrees=degrees and degrees.mapped(np.eye(len(cov))[width:]),
            _totals=found.totals and found.totals.mapped(np.eye(len(cov))[width:]),
            _title="Optimal scores",
            _facts=facts,
        ),
        anchors=(low, high),
        method=method,
        r2=float(r2[-1]),
        trace=trace,
        converged=scale.converged,
        n_obs=used.n_obs,
        n_dropped=used.n_dropped,
        design_df=df,
        notes=(*notes, *scale.notes, *found.notes),
        _covariance=cov[:width, :width],
        _degrees=degrees and degrees.mapped(np.eye(len(cov))[:width]),
        _totals=found.totals and found.totals.mapped(np.eye(len(cov))[:width]),
        _basis=ParameterBasis.of(working, [basis] * sample.encoding.rebased),
        _title="Optimal scoring",
        _facts=facts,
        _terms=sample.encoding.terms,
        _sample=sample,
        _canonical=canonical,
        _inverse_products=to_users @ to_users.T,
        _has_design=design is not None,
    )
