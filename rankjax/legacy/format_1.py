"""Turn the records of a file in format 1 into those of format 2.

Format 1 held each class with its attributes, the likelihoods among them. These are read as plain
namespaces, from which the little that format 2 keeps is taken. It imports no class that it names.
"""

import re
from types import SimpleNamespace
from typing import Any

from rankjax.storage import schema
from rankjax.storage.schema import Fields

Old = Any
"""A record that format 2 has no kind for, as a namespace of its fields and its ``record``."""

_PREFERENCE_FITS = re.compile(r"(pair|ranking)( pattern)? (fit|mixture|random effects)")
_RENAMED = {"_cov": "computed_covariance", "support": "degrees", "_support": "degrees"}


def built(kind: str, stored: Fields) -> Any:
    """Return the value of one record. Those that it holds have been through here already."""
    fields = {_RENAMED.get(name, name.removeprefix("_")): x for name, x in stored.items()}
    kind = kind.replace(" support", " degrees of freedom")
    if _PREFERENCE_FITS.fullmatch(kind):
        return schema.built("preference fit", _preference_fit(fields))
    if kind in ("custom fit", "custom mixture"):
        return schema.built("custom fit", _custom_fit(fields))
    if kind == "likelihood fit":
        return schema.built(kind, _regression(fields))
    if kind == "replication":
        fields["bootstrap"] = "bootstrap" in fields["description"]
    if kind == "study":
        del fields["compressed"]
        fields["likelihood"] = fields["likelihood"].kind
    if kind == "predictor":
        del fields["ridge"]  # the specification has it
    if kind in schema.kinds():
        return schema.built(kind, fields)
    return SimpleNamespace(**stored, record=kind)


def _preference_fit(fields: Fields) -> Fields:
    fields["correction"] = _correction(_one_class(fields))
    if (own := fields.pop("posteriors", None)) is not None:
        effects = _taken(own, "mean_x means errors effective draws seed")
        effects["cov_of_covariance"] = own.spread_cov
        effects |= {"gradient": own.quadratics.pull, "precision": own.quadratics.precision}
        effects["shifting"] = own.tastes.shifting
        effects["covariance"] = _taken(own.tastes.spread, "name directions rows columns base prior")
        fields["random_effects"] = effects | {"pooled": _optimum(fields["solution"].simpler)}
    return _fit(fields)


def _custom_fit(fields: Fields) -> Fields:
    own = _one_class(fields)
    model = _taken(own.model, "function structure") | {"shapes": own.model.packing.shapes}
    return _fit(fields) | {"model": model | {"rows": own.data.rows, "weights": own.weights}}


def _regression(fields: Fields) -> Fields:
    own = _one_class(fields)
    model = _taken(own.data.rows, "x shares") | {"latent": own.model.latent, "weights": own.weights}
    return _fit(fields) | {"model": model}


def _fit(fields: Fields) -> Fields:
    solution = fields.pop("solution")
    fields["optimum"] = _optimum(solution)
    if solution.record == "linearised solution":
        fields["linearised"] = _taken(solution, "values cov") | {"derivatives": solution.slopes}
    if (layout := fields.pop("layout", None)) is not None:
        moved = "masses shares starts starts_at_best respondents membership row_posterior design"
        classes = _taken(layout, "varying classes padded careless")
        classes |= {name: fields.pop(name) for name in moved.split()}
        by_cell = layout.component.model.record == "cell model"
        fields["classes"] = classes | {"membership_rows": layout.membership, "by_cell": by_cell}
    return fields


def _optimum(solution: Old) -> Fields:
    own = _taken(solution.optimum, "vector value iterations converged information step")
    own |= _taken(solution, "free reported clusters choice")
    return own | _taken(solution.likelihood, "kind error")


def _one_class(fields: Fields) -> Old:
    return fields["layout"].component if "layout" in fields else fields["solution"].likelihood


def _correction(likelihood: Old) -> Any:
    if likelihood.kind not in ("approximate", "swap"):
        return None
    data = likelihood.data
    rows = (data.sites[0] if likelihood.model.record == "grouped model" else data.rows)[0]
    rows = rows.inner if rows.record == "rows with blanks" else rows
    return rows.bias if likelihood.kind == "swap" else rows.correction


def _taken(value: Old, names: str) -> Fields:
    return {name: getattr(value, name) for name in names.split()}
