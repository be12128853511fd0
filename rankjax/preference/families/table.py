"""The built-in families by name."""

import copy

import numpy as np

from rankjax.data.comparisons import Comparisons
from rankjax.data.frames import check_choice
from rankjax.data.observations import Observations
from rankjax.data.rankings import Rankings
from rankjax.errors import DataError, warn
from rankjax.inference.model import PSEUDO
from rankjax.preference.families.base import Family
from rankjax.preference.families.best_worst import METHODS, BestWorst
from rankjax.preference.families.bradley_terry import BradleyTerry
from rankjax.preference.families.pattern import LIKELIHOODS, Pattern
from rankjax.preference.families.plackett_luce import PlackettLuce

FAMILIES: dict[str, Family] = {
    "pattern": Pattern(),
    "plackett_luce": PlackettLuce(),
    "bradley_terry": BradleyTerry(),
    "best_worst": BestWorst(),
    **{method: BestWorst(method) for method in METHODS},
}


def choose_family(
    model: str | Family | None, data: Observations, likelihood: str = "auto"
) -> Family:
    """Return the family that ``model=`` names, by default the usual one for the data."""
    if not (isinstance(likelihood, str) and likelihood == "auto"):
        check_choice("likelihood", likelihood, (*LIKELIHOODS, "pseudo"))
        return choose_family(model, data)._using(likelihood)
    if isinstance(model, Family):
        return copy.copy(model)  # the fit must not change when the caller's object does
    if isinstance(model, type) and issubclass(model, Family):
        raise DataError(f"model= takes an instance. Write {model.__name__}(), with the brackets.")
    usual = "best_worst" if getattr(data, "_best_worst", False) else "pattern"
    name = model or ("bradley_terry" if isinstance(data, Comparisons) else usual)
    check_choice("model", name, FAMILIES)
    if model is None and name == "pattern" and _single_choices(data):
        warn(
            "Each answer picks one item, and the default model for rankings, the pattern model, is "
            "not the multinomial logit that is usual for choices. Pass model='plackett_luce' for "
            "the logit, or model='pattern' to keep this one."
        )
    return FAMILIES[name]


def mixable(model: str | Family | None, data: Observations, likelihood: str = "auto") -> Family:
    """Return the family that ``model=`` names, such that it gives probabilities."""
    family = choose_family(model, data, likelihood)
    if likelihood in PSEUDO:
        raise DataError(
            f"Classes are weighed by the probability of each answer, which {likelihood=} does "
            "not give. Use likelihood='approximate', or omit it."
        )
    proper = family._as_probability()
    if family._is_improper:
        warn(
            f"The {family.title.lower()} gives no true probabilities, and would find differences "
            f"between identical people. The {proper.title.lower()}, which is its normalised form, "
            "is fitted in its place. Name that one."
        )
    return proper


def _single_choices(data: Observations) -> bool:
    """Whether every answer tells only its first item, and some choose among three or more."""
    if not isinstance(data, Rankings) or data.ties == "equal" or data._codes.max() > 2:
        return False
    seconds = np.count_nonzero(data._codes == 2, axis=1)
    if data.unranked == "below":
        return bool(data._codes.shape[1] > 2 and (seconds != 1).all())
    return bool((seconds > 1).any())
