"""The words of a GSK fit's summary."""

import numpy as np

from rankjax.gsk.factored import FactoredFit
from rankjax.inference.report import format_pvalue


def fit_facts(state: FactoredFit) -> dict[str, str]:
    """Say what was fitted, and how well it fits."""
    profiles = state.profiles
    history = state.history
    if len(history) > 3:
        history = (f"{len(history) - 1} refinements", history[-1])
    facts = {"Model": "; then ".join([state.model.description, *history])}
    facts |= profiles.facts()
    if np.isfinite(state.design_df):
        facts["Standard errors"] += f"; {state.design_df:g} degrees of freedom"
        if state.scale != 1:
            facts["Standard errors"] += f"; × {state.scale**0.5:.3f} for estimated weights"
        facts["P-values"] = "from t and F distributions, not chi-squared"
    if profiles.centre is not None:
        facts["Scale"] = f"{profiles.quantity}, less {profiles.centre:.4g}"
        facts["Scale"] += "; lower is more preferred" * (profiles.quantity == "mean rank")
    if state.residual_df == 0:
        facts["Residual Q"] = "none: the model is saturated"
    elif np.isfinite(state.residual_q):
        facts["Residual Q"] = _outcome(state.residual_q, state.residual_df, state.residual_pvalue)
        if reference := state.residual_test.reference:
            facts["Residual Q"] += f" ({reference})"
    if (last := state.refinement) is not None:
        facts["Last refinement"] = _outcome(last.statistic, last.df, last.pvalue)
    shares = zip(("the variation between groups", "all"), state.explained, strict=True)
    if found := [f"{share:z.1%} of {name}" for name, share in shares if np.isfinite(share)]:
        facts["Explained"] = ", ".join(found)
    return facts


def fit_cautions(state: FactoredFit) -> list[str]:
    """Say how far the tests can be taken."""
    notes = []
    if state.residual_pvalue < 0.01:
        notes.append("The model does not fit these groups. Consider more terms or interactions.")
    if state.history:
        notes.append("If the data suggested the refinements, read these tests as description.")
    return notes


def _outcome(statistic: float, df: int, pvalue: float) -> str:
    return f"{statistic:,.2f} on {df:,} df, p-value {format_pvalue(pvalue)}"
