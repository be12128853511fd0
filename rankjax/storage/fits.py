"""A file holds no likelihood. It is laid out again from the answers and what was asked for."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax

from rankjax.errors import DataError, ignoring
from rankjax.inference.classes import ClassLayout
from rankjax.inference.grouped import grouped, ungrouped
from rankjax.inference.likelihood_fit import LikelihoodFit
from rankjax.inference.linearised import LinearisedSolution
from rankjax.inference.model import Data, Likelihood, Packing
from rankjax.inference.optimisers import Optimum
from rankjax.inference.row_model import RowModel
from rankjax.inference.solved import Solution
from rankjax.kernels.normal_effects import Quadratic
from rankjax.preference.fitting.follow_up import ClassShares, Multinomial
from rankjax.preference.fitting.mixed_study import respondent_likelihood
from rankjax.preference.fitting.study import Study, likelihoods
from rankjax.preference.model import correction_of, with_correction
from rankjax.preference.populations.cell_table import cell_likelihood
from rankjax.preference.populations.normal.covariance import EffectCovariance
from rankjax.preference.populations.normal.effects import NormalEffects
from rankjax.preference.populations.normal.posteriors import Posteriors
from rankjax.preference.results.custom import CustomFit, CustomMixture
from rankjax.preference.results.kinds import result_kinds

Fields = dict[str, Any]

_OPTIMUM = ("vector", "value", "iterations", "converged", "information", "step")
_SOLUTION = ("free", "reported", "clusters", "choice")
_LAYOUT = ("varying", "classes", "padded", "careless")
_CLASSES = (
    *("masses", "shares", "starts", "starts_at_best"),
    *("respondents", "membership", "row_posterior", "design"),
)
_COVARIANCE = ("name", "directions", "rows", "columns", "base", "prior")
_POSTERIORS = ("cov_of_covariance", "mean_x", "means", "errors", "effective", "draws", "seed")


def _split_study(fields: Fields) -> Fields:
    del fields["compressed"]
    return fields | {"likelihood": fields["likelihood"].kind}


def _join_study(fields: Fields) -> tuple[type, Fields]:
    family, answers, predictor = fields["family"], fields["answers"], fields["predictor"]
    arguments = answers, fields["contexts"].of_answer, predictor.extra
    # The warnings are among the notes, and double precision tells users' functions apart.
    with ignoring(), jax.enable_x64():
        try:
            coding = family._code(*arguments)
        except KeyError as error:
            raise DataError(
                f"This model is not the one that was fitted: it reads {error}, which the saved fit "
                "lacks. Pass the same model."
            ) from error
        if coding.kernel.kind != fields["likelihood"]:  # another release chose by other limits
            coding = family._using(fields["likelihood"])._code(*arguments)
    coding = coding.widened(fields.get("wide", False))
    names = "specification", "family", "answers", "predictor", "covariates", "contexts"
    own = likelihoods(**{name: fields[name] for name in names}, coding=coding)
    return Study, fields | dict(zip(("likelihood", "compressed"), own, strict=True))


def _split_preference_fit(fields: Fields) -> Fields:
    solution, layout = fields["solution"], fields.get("layout")
    fitted = solution.likelihood if layout is None else layout.component
    correction = None
    if fields["study"].likelihood.kind != "exact" and fitted.weights.ndim == 1:
        correction = correction_of(ungrouped(fitted))
    effects = None
    if (own := fields.pop("posteriors", None)) is not None:
        effects = _taken(own, _POSTERIORS)
        effects |= dict(zip(("gradient", "precision"), own.quadratics, strict=True))
        effects |= {"covariance": _taken(own.effects.covariance, _COVARIANCE)}
        effects |= {"shifting": own.effects.shifting, "pooled": _split_solution(solution.simpler)}
    return _split_fit(fields) | {"correction": correction, "random_effects": effects}


def _join_preference_fit(fields: Fields) -> tuple[type, Fields]:
    study, classes, effects = fields["study"], fields.get("classes"), fields.get("random_effects")
    kinds, fitted = result_kinds(study.answers), study.likelihood
    if fields.get("correction") is not None:
        fitted = with_correction(fitted, fields["correction"])
    if classes is not None:
        if classes["by_cell"]:
            vector = fields["optimum"]["vector"][: study.predictor.size]
            fitted = cell_likelihood(study, vector, classes["varying"])[0]
        elif study.respondents.clusters is not None:
            fitted = grouped(fitted, study.respondents.clusters)
        return kinds.mixture, _join_fit(fields, fitted)
    if effects is None:
        return kinds.single, _join_fit(fields, fitted)
    covariance = EffectCovariance(**effects["covariance"], unit=study.predictor.unit)
    fields["posteriors"] = Posteriors(
        **{name: effects[name] for name in _POSTERIORS},
        effects=NormalEffects(study.predictor, covariance, effects["shifting"]),
        vector=fields["optimum"]["vector"],
        quadratics=Quadratic(effects["gradient"], effects["precision"]),
    )
    fitted = respondent_likelihood(study)
    fields = _join_fit(fields, replace(fitted, penalised=False))
    pooled = _join_solution(effects["pooled"], None, fitted)
    assert kinds.random_effects is not None
    return kinds.random_effects, fields | {"solution": replace(fields["solution"], simpler=pooled)}


def _split_custom_fit(fields: Fields) -> Fields:
    layout = fields.get("layout")
    own = fields["solution"].likelihood if layout is None else layout.component
    model = _taken(own.model, ("function", "structure")) | {"shapes": own.model.packing.shapes}
    return _split_fit(fields) | {"model": model | {"rows": own.data.rows, "weights": own.weights}}


def _join_custom_fit(fields: Fields) -> tuple[type, Fields]:
    own = fields["model"]
    model = RowModel(Packing(own["shapes"]), own["function"], own["structure"])
    joined = _join_fit(fields, Likelihood(model, Data(own["rows"]), own["weights"]))
    return CustomFit if fields.get("classes") is None else CustomMixture, joined


def _split_regression(fields: Fields) -> Fields:
    own = fields["solution"].likelihood
    model = own.data.rows._asdict() | {"latent": own.model.latent, "weights": own.weights}
    return _split_fit(fields) | {"model": model}


def _join_regression(fields: Fields) -> tuple[type, Fields]:
    own = fields["model"]
    rows = ClassShares(own["x"], own["shares"])
    packing = Packing((("logits", (rows.x.shape[1], rows.shares.shape[1] - 1)),))
    likelihood = Likelihood(Multinomial(packing, own["latent"]), Data(rows), own["weights"])
    return LikelihoodFit, _join_fit(fields, likelihood)


def _split_fit(fields: Fields) -> Fields:
    """Replace the solution, and gather any classes."""
    solution = fields.pop("solution")
    fields["optimum"], fields["linearised"] = _split_solution(solution), None
    if isinstance(solution, LinearisedSolution):
        fields["linearised"] = _taken(solution, ("values", "cov", "derivatives"))
    if (layout := fields.pop("layout", None)) is not None:
        own = {"membership_rows": layout.membership, "by_cell": layout.component.weights.ndim > 1}
        fields["classes"] = _taken(layout, _LAYOUT) | own | {x: fields.pop(x) for x in _CLASSES}
    return fields


def _join_fit(fields: Fields, likelihood: Likelihood) -> Fields:
    """``likelihood`` is that of one class."""
    likelihood = replace(
        likelihood, kind=fields["optimum"]["kind"], error=fields["optimum"]["error"]
    )
    if (classes := fields.get("classes")) is not None:
        own = {name: classes[name] for name in _LAYOUT}
        layout = ClassLayout(likelihood, membership=classes["membership_rows"], **own)
        fields |= {name: classes[name] for name in _CLASSES} | {"layout": layout}
        likelihood = layout.likelihood
    solution = _join_solution(fields["optimum"], fields.get("linearised"), likelihood)
    return fields | {"solution": solution}


def _split_solution(solution: Solution) -> Fields:
    own = _taken(solution.optimum, _OPTIMUM) | _taken(solution, _SOLUTION)
    return own | _taken(solution.likelihood, ("kind", "error"))


def _join_solution(fields: Fields, linearised: Fields | None, likelihood: Likelihood) -> Solution:
    optimum = Optimum(**{name: fields[name] for name in _OPTIMUM})
    own = {name: fields[name] for name in _SOLUTION}
    if linearised is None:
        return Solution(likelihood, optimum, **own)
    return LinearisedSolution(likelihood, optimum, **own, **linearised)


def _taken(value: object, names: tuple[str, ...]) -> Fields:
    return {name: getattr(value, name) for name in names}


SPLIT: dict[str, Callable[[Fields], Fields]] = {
    "study": _split_study,
    "preference fit": _split_preference_fit,
    "custom fit": _split_custom_fit,
    "likelihood fit": _split_regression,
}
JOIN: dict[str, Callable[[Fields], tuple[type, Fields]]] = {
    "study": _join_study,
    "preference fit": _join_preference_fit,
    "custom fit": _join_custom_fit,
    "likelihood fit": _join_regression,
}
