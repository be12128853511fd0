"""Fit a linear model to groups' estimates by weighted least squares."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rankjax.data.formula import formula_variables
from rankjax.data.rankings import Rankings
from rankjax.errors import DataError
from rankjax.gsk.covariance import Pool, is_singular
from rankjax.gsk.estimates import GroupEstimates
from rankjax.gsk.least_squares import fit_least_squares
from rankjax.gsk.model import build_model
from rankjax.gsk.profiles import Profiles, check_joint, diagonal_blocks
from rankjax.gsk.ranks import mean_ranks
from rankjax.gsk.reference import GroupClusters
from rankjax.gsk.result import GSKFit
from rankjax.inference.degrees_of_freedom import DomainDegrees
from rankjax.inference.estimate import Estimate
from rankjax.recipes import recorded
from rankjax.runtime.computing import Device, Precision, compute

if TYPE_CHECKING:
    from rankjax.survey import Design


@recorded
def fit_gsk(
    data: Estimate | Rankings,
    formula: Any = "1",
    *,
    pool: Pool = False,
    omit: Hashable = None,
    design: "Design | None" = None,
    device: Device = None,
    precision: Precision = None,
) -> GSKFit:
    """Fit a linear model to mean ranks or other functions by weighted least squares.

    This is the method of Grizzle, Starmer and Koch (1969), as Koch, Freeman and Lehnen (1975)
    apply it to rankings: E(S) = Xβ, with the inverse of the covariance of S as weights.

    Args:
        data: The result of ``mean_ranks`` or ``group_functions``; or rankings, which are grouped
            by the formula's variables; or any other estimate, whose parameters are then the
            data. For an earlier ``GSKFit`` see its ``second_stage``.
        formula: Terms in the columns that form the groups, each of which gets an effect on
            each item. Or a design matrix with one row a group (used in the same way), one row
            for each item within each group, or those rows without one item of a fixed sum. A
            DataFrame's columns name the parameters, and its rows are matched by label.
        pool: ``"singular"`` gives the covariance pooled over all groups to the groups whose own
            is singular; ``True`` gives it to every group. Under a survey design, ``True`` takes
            only the weights from it and keeps design-based standard errors, but has no test of fit.
        omit: The item that a design matrix leaves out; by default the last.
        design: With rankings, a survey design on the same rows.
        device: As for ``rankjax.using``.
        precision: As for ``rankjax.using``.

    Example:
        >>> fit = rj.fit_gsk(rj.datasets.sers1(), "ideology + sex")
        >>> fit.test("sex").df
        6
    """
    with compute(device, precision) as runtime:
        if isinstance(data, Rankings):
            if not isinstance(formula, str):
                raise DataError("A design matrix needs groups. Call mean_ranks(data, by=) first.")
            by = formula_variables(formula, pd.DataFrame(columns=data._cell_columns()))
            data = mean_ranks(data, by, design=design)
        elif design is not None:
            raise DataError("Pass design= to mean_ranks or group_functions; the fit inherits it.")
        if not isinstance(data, Estimate):
            raise DataError(
                f"fit_gsk takes mean ranks, rankings or an estimate, not {type(data).__name__}. "
                "Call mean_ranks or group_functions first."
            )
        if not isinstance(data, GroupEstimates) and (pool or omit is not None):
            raise DataError("pool= and omit= apply only to groups' estimates. Leave them out.")
        if isinstance(data, GSKFit):
            return data.second_stage(formula)
        profiles = data._profiles if isinstance(data, GroupEstimates) else _as_groups(data)
        model = build_model(formula, profiles, omit)
        return GSKFit._of(fit_least_squares(profiles, model, pool, runtime))


def _as_groups(estimate: Estimate) -> Profiles:
    """Treat each parameter as a group with one item, so that formulas can use its labels."""
    index, count = estimate.params.index, len(estimate.params)
    check_joint(count)
    if estimate.design_df < count or is_singular(estimate._cov, Profiles.resolution):
        raise DataError(
            "The estimates' covariance is singular or rests on too few degrees of freedom, so it "
            "cannot weight a fit. Keep those that vary freely with .transform(), and fit them."
        )
    degrees = estimate._cluster_degrees()
    return Profiles(
        degrees=degrees,
        clusters=GroupClusters.of_domains(degrees) if isinstance(degrees, DomainDegrees) else None,
        quantity="estimate",
        groups=(index.rename("parameter") if index.names == [None] else index).to_frame(False),
        items=("estimate",),
        values=estimate.params.to_numpy()[:, None],
        blocks=diagonal_blocks(estimate._cov, count),
        sizes=np.zeros(count),
        counts=np.zeros(count),
        joint=estimate._cov,
        design_df=estimate.design_df,
        errors="from the estimates' covariance",
    )
