"""The covariance of coefficients and scores, from their derivatives by the row weights."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rankjax.errors import listing, warn
from rankjax.inference.cautions import singleton_note
from rankjax.inference.degrees_of_freedom import DegreesOfFreedom, DomainDegrees
from rankjax.inference.joint import ClusterTotals
from rankjax.inference.leverage import Clustering, sandwich
from rankjax.scaling.scoring.outcome_rows import OutcomeRows
from rankjax.scaling.scoring.scale import Scale
from rankjax.scaling.scoring.whitened import Canonical, WhitenedRows

if TYPE_CHECKING:
    from rankjax.survey.design import Design

_MANY_ROWS = 100


class JointCovariance(NamedTuple):
    """The covariance of the coefficients, in the working basis, and then of the scores."""

    cov: np.ndarray
    description: str
    df: float = np.inf
    degrees: DegreesOfFreedom | None = None
    notes: tuple[str, ...] = ()
    totals: ClusterTotals | None = None


def joint_covariance(
    whitened: WhitenedRows, canonical: Canonical, scale: Scale, oqdv: bool, design: "Design | None"
) -> JointCovariance:
    """Return the sandwich covariance, or the design's."""
    sample = whitened.sample
    chunks = whitened.influence(*influence_factors(whitened, canonical, scale, oqdv))
    total = sample.weights.sum()
    if design is None and _has_few_rows(sample):
        from scipy import sparse

        influence = np.concatenate([part / total for _, part in chunks])
        rows = sparse.eye_array(len(influence), format="csr")
        own = sandwich(influence, Clustering(weights=rows, squares=rows, copies=sample.weights))
        cov = own.cov * (total / sample.residual_df)
        return JointCovariance(cov, "sandwich", degrees=own.degrees, totals=own.totals)
    if design is None:  # no row has leverage, so the influence of all need not be held at once
        spread = np.asarray(sum(part.T * sample.weights[rows] @ part for rows, part in chunks))
        return JointCovariance(spread / (total * sample.residual_df), "sandwich")

    from rankjax.survey.domains import holding
    from rankjax.survey.fits import design_covariance

    slopes = np.concatenate([part / total for _, part in chunks])
    lost: dict[str, None] = {}

    def refit(weights: np.ndarray) -> np.ndarray:
        estimates = whitened.refit(weights, scale.anchors, oqdv)
        lost.update(dict.fromkeys(sample.levels_without(weights[np.isnan(estimates[:, 0])])))
        return estimates

    found = design_covariance(
        design,
        np.concatenate([canonical.regressions @ scale.target, scale.target]),
        groups=sample.groups,
        influence=lambda: slopes,
        refit=refit,
        labels=[*sample.encoding.columns, *(("score", each) for each in sample.categories)],
    )
    cov, degrees, notes = found.cov.copy(), found.degrees, list(found.notes)
    # A score also leans on the other categories' rows, so leverage does not betray a singleton.
    used, weights = sample.groups >= 0, design._weighting.weights
    held = holding(design._weighting, sample.codes[sample.groups], whitened.count, used)
    singleton = held.singleton
    if singleton.any():
        squares = np.bincount(sample.groups[used], weights[used] ** 2) * singleton[sample.codes]
        cov += (slopes.T * squares) @ slopes
        df = np.full(len(cov), float(found.df)) if degrees is None else degrees.parameter_df()
        df[-whitened.count :][singleton] = 1
        degrees = DomainDegrees(
            most=found.df,
            domains=np.arange(len(cov)),
            spreads=np.diag(cov).copy(),
            domain_df=df,
            members=np.zeros((3, 0), dtype=np.int64),
        )
        names = sample.categories[singleton]
        cause = f"category {listing(names)}"
        notes.append(warn(singleton_note([("score", name) for name in names], cause=cause)))
    if lost:
        notes.append(warn(f"The replicates that failed give no weight to {'; '.join(lost)}."))
    description = f"from the survey design ({found.description})"
    return JointCovariance(cov, description, found.df, degrees, tuple(notes), found.totals)


def _has_few_rows(sample: OutcomeRows) -> bool:
    """Whether the sample, or a level or category of it, is too small for normal theory."""
    levels = (np.bincount(codes, sample.weights) for codes in (sample.codes, *sample.level_codes))
    rarest = min(counts[counts > 0].min() for counts in levels)
    return bool(rarest < _MANY_ROWS or sample.size < _MANY_ROWS * sample.matrix.shape[1])


def influence_factors(
    whitened: WhitenedRows, canonical: Canonical, scale: Scale, oqdv: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the derivative of the estimates by a row's share of the weight, in factors.

    For a row z = [category indicators, predictors] it is Σ (z·residuals[r]) (z·responses[r]).
    Autodiff through the kernels gives the same, but takes a pass over the rows for each
    estimate, and longer to compile than the rest of the fit.
    """
    products, count, shares = whitened.products, whitened.count, whitened.sample.shares
    scores, (low, high) = scale.target, scale.anchors
    columns = np.eye(len(products))
    indicators, predictors = columns[:, :count], columns[:, count:]
    design = np.column_stack([indicators.sum(axis=1), predictors])
    # The design is orthonormal, so cross products with it are regression coefficients.
    regressions = design.T @ products @ indicators
    error = indicators @ scores - design @ regressions @ scores

    # The scores are the categories' means of a fitted line. A row moves its own category's
    # mean directly, and every mean through the line's slopes.
    if oqdv:
        first_stage = np.linalg.solve(products, columns[low] - columns[high])
        slopes = first_stage[count:]
    else:
        slopes = regressions[1:] @ scores
    means = slopes @ regressions[1:] / shares
    residuals = [error, predictors @ slopes - indicators @ means]
    if oqdv:
        gain = np.diag(1 / (shares * (means[high] - means[low])))
        through_slopes = -np.linalg.solve(products, predictors @ regressions[1:])
        moves = [np.zeros_like(indicators), indicators, through_slopes]
        residuals.append(first_stage)
    else:
        others, gaps = canonical.scores[:, 1:], canonical.eigenvalues[0] - canonical.eigenvalues[1:]
        gain = others / gaps @ others.T
        moves = [design @ regressions, indicators]

    # Shift and stretch the moved scores back onto the anchors; the coefficients follow them.
    anchoring = np.eye(count)
    anchoring[[low, high]] -= [1 - scores, scores]
    responses = np.stack(moves) @ gain @ anchoring @ np.hstack([regressions.T, np.eye(count)])
    responses[0, :, : design.shape[1]] += design
    return np.stack(residuals), whitened.in_own_units(responses)
