"""What a predictor is, and how it and the further terms give the utilities that a family reads."""

from typing import TYPE_CHECKING, ClassVar, NamedTuple

import jax
from jax import Array

from rankjax.errors import DataError
from rankjax.inference.model import Numbers, Parameters

if TYPE_CHECKING:
    from rankjax.preference.priors import Prior

OWN_NAMES = ("coefficients", "lead", "attribute", "totals")
"""The names of parameters that are not the family's."""


class Predictor:
    """A pure function from parameters and covariates to the items' utilities."""

    _is_linear: ClassVar[bool] = False

    def init(self, key: Array, n_columns: int, n_items: int) -> Parameters:
        """Return a dict of starting values."""
        raise DataError(f"{type(self).__name__} has no init(self, key, n_columns, n_items).")

    def utility(self, params: Parameters, x: Array) -> Array:
        """Return each item's utility, given one row of the formula's columns."""
        raise DataError(f"{type(self).__name__} has no utility(self, params, x).")

    # The routes below need only utility. The linear predictor replaces them with faster ones.

    def _at_rows(self, params: Parameters, x: Numbers) -> Numbers:
        """Return rows × items."""
        return jax.vmap(self.utility, (None, 0))(params, x)

    def _at_sites(
        self, params: Parameters, x: Numbers, sets: Numbers, items: Numbers | None
    ) -> Numbers:
        """Return sites × their items, given each site's row of ``x``."""
        utility = self._at_rows(params, x)
        if items is None:
            return utility[sets]
        return utility.ravel()[sets[:, None] * utility.shape[1] + items]

    @property
    def _slots(self) -> Numbers | None:
        """If each column's effect on each item is a parameter, as for ``Linear.slots``."""
        return None

    def _effects(self, coefficients: Numbers) -> Numbers:
        """Return the linear function of the predictor's parameters that a ridge shrinks."""
        return coefficients

    def _effects_gram(self, coefficients: Numbers) -> Numbers:
        """Return ``E'E``, where ``E`` is the matrix of ``_effects``."""
        return coefficients.__array_namespace__().eye(len(coefficients), dtype=coefficients.dtype)


class Inputs(NamedTuple):
    """What all of a model's answers share. ``x`` is covariate sets × columns.

    The predictor and the prior are pytrees, so their arrays are arguments of a program.
    """

    x: Numbers
    predictor: Predictor
    prior: "Prior | None"


class Sites(NamedTuple):
    """Each site's row of ``x``, its items (None for all), and any terms for its first item.

    ``attributes`` holds sites × items × columns, or None.
    """

    sets: Numbers
    items: Numbers
    lead: Numbers
    attributes: Numbers = None


def extra_of(params: Parameters) -> dict[str, Array]:
    """Return the family's own parameters."""
    return {name: value for name, value in params.items() if name not in OWN_NAMES}


def utilities(params: Parameters, inputs: Inputs, sites: Sites) -> Numbers:
    """Return sites × their items, in a program or from NumPy arrays."""
    utility = inputs.predictor._at_sites(params, inputs.x, sites.sets, sites.items)
    if sites.attributes is not None:
        utility += sites.attributes @ params["attribute"]
    if sites.lead is None:
        return utility
    first = (sites.lead @ params["lead"])[:, None]
    return utility + first.__array_namespace__().pad(first, ((0, 0), (0, utility.shape[1] - 1)))
