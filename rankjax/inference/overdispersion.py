"""Say when standard errors from the Hessian mislead, as answers vary more than the model allows."""

import numpy as np

from rankjax.inference.leverage import Sandwich
from rankjax.inference.report import format_pvalue

LEVEL, TOLERATED_LEVEL = 0.05, 0.07
_TOLERATED_RATIO = 1.17  # of variances, at which a 95% interval covers 93%
_BEYOND_DOUBT = 1e-9


def overdispersion_note(hessian_cov: np.ndarray, sandwich: Sandwich) -> str | None:
    """Describe the contrast whose sandwich variance most exceeds the Hessian's, beyond chance."""
    from scipy import linalg

    size, units = len(hessian_cov), sandwich.totals
    try:
        (ratio,), contrast = linalg.eigh(sandwich.cov, hessian_cov, subset_by_index=[size - 1] * 2)
    except (linalg.LinAlgError, ValueError):  # the fit has warned of a flat likelihood
        return None
    noise = np.sqrt(units.copies @ (units.totals @ contrast[:, 0]) ** 4)
    largest_by_chance = (1 + np.sqrt(size / units.count)) ** 2
    if ratio - 2 * noise <= max(_TOLERATED_RATIO, largest_by_chance):
        return None
    return (
        "The answers vary more than this model allows, so some standard errors are too small: the "
        f"sandwich's are up to {np.sqrt(ratio):.2f} times as large. Pass errors='sandwich'."
    )


def in_doubt(pvalue: float) -> bool:
    """Whether a test rejects, but not so clearly that no sandwich could change that."""
    return _BEYOND_DOUBT < pvalue <= LEVEL


def disagreement(robust_pvalue: float) -> str:
    """Return the warning for a test that rejects only with the Hessian."""
    return (
        "This test rejects at 5% only if the model is right and the sample large: Wald's test with "
        f"sandwich standard errors has a p-value of {format_pvalue(robust_pvalue)}. Pass "
        "errors='sandwich' to the fit, or errors='hessian' to keep this test without the warning."
    )
