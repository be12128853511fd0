"""The summary of a GSK fit."""

from typing import TYPE_CHECKING

import numpy as np

from rankjax.inference.report import Report, format_pvalue

if TYPE_CHECKING:
    from rankjax.gsk.result import GSKFit


def describe(fit: "GSKFit") -> Report:
    """Say what was fitted, how well it fits, and which effects remain."""
    state, notes = fit._state, list(fit.notes)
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
    if fit.residual_df == 0:
        facts["Residual Q"] = "none: the model is saturated"
    elif np.isfinite(fit.residual_q):
        facts["Residual Q"] = _outcome(fit.residual_q, fit.residual_df, fit.residual_pvalue)
    if (last := fit.refinement) is not None:
        facts["Last refinement"] = _outcome(last.statistic, last.df, last.pvalue)
    shares = {"the variation between groups": fit.explained, "all": fit.explained_overall}
    if found := [f"{share:z.1%} of {name}" for name, share in shares.items() if np.isfinite(share)]:
        facts["Explained"] = ", ".join(found)
    if fit.residual_pvalue < 0.01:
        notes.append("The model does not fit these groups. Consider more terms or interactions.")
    if state.history:
        notes.append("If the data suggested the refinements, read these tests as description.")

    tables = {}
    if state.labels.nlevels > 1 and len(tests := fit.tests()):
        tables["Terms"] = tests[["statistic", "df", "pvalue"]]
    if state.steps:
        tables["Steps"] = fit.steps.tidy()
    effects = fit.tidy()
    free = effects["se"] > 0
    tables["Effects" if free.all() else "Effects (the others are held at zero)"] = effects[free]
    return Report(fit._title, facts, tables, notes)


def _outcome(statistic: float, df: int, pvalue: float) -> str:
    return f"{statistic:,.2f} on {df:,} df, p-value {format_pvalue(pvalue)}"
