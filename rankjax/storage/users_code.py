"""A user's family or likelihood leaves a gap in the file, which ``load`` fills if it is given."""

import os
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from rankjax.errors import DataError

if TYPE_CHECKING:
    from rankjax.preference.families.base import Family


def gap(value: Any) -> tuple[Any, ...] | None:
    """Return the tag and the parts that stand for code, or None if the value is not code."""
    classes = {f"{each.__module__}.{each.__name__}" for each in type(value).__mro__}
    if "rankjax.runtime.tracing.Fingerprinted" in classes:
        return "function", "loglik"
    if "rankjax.preference.families.base.Family" in classes:
        if type(value).__module__.startswith("rankjax.") and not hasattr(value, "_is_absent"):
            return None
        return "family", value.title, value.unit, value.takes_ties
    return None


def as_record(value: Any) -> dict[str, Any] | None:
    """Return the fields of a user's named tuple, or of a class that JAX treats like one."""
    if isinstance(value, tuple):
        return getattr(value, "_asdict", lambda: None)()
    if "jax" not in sys.modules or isinstance(value, list):
        return None
    import jax

    children = jax.tree.flatten_with_path(value, is_leaf=lambda node: node is not value)[0]
    named = {jax.tree_util.keystr(path, simple=True): child for path, child in children if path}
    return named or None


def compute_errors(result: object) -> None:
    """Compute a covariance that waits for a request, while the user's code is at hand."""
    with suppress(DataError):  # past its limit, or the code is absent already
        getattr(result, "_cov", None)


@dataclass
class UsersCode:
    """What was passed to ``load``, and whether the file had a place for it."""

    model: "Family | None"
    loglik: Callable[[Any, Any], Any] | None
    init: Any
    _filled: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        if self.model is not None:
            from rankjax.preference.families.base import Family

            if not isinstance(self.model, Family):
                raise DataError("model must be an instance of your Family, as in model=MyFamily().")
        if self.loglik is not None and not callable(self.loglik):
            raise DataError("loglik must be the function that fit_custom was given.")

    def family(self, title: str, unit: float, takes_ties: bool) -> "Family":
        """Return the user's family, or a stand-in that asks for it."""
        self._filled |= {"model"}
        if self.model is not None:
            return self.model
        from rankjax.preference.families.absent import absent_family

        return absent_family(title, unit, takes_ties, _needs_model)

    def function(self, argument: str, *_: Any) -> Callable[..., Any] | None:
        """Return ``loglik`` under a new digest, as it may read other values."""
        from rankjax.runtime.tracing import Fingerprinted

        if argument != "loglik":  # format 1 marked a family's functions too
            return None
        self._filled |= {"loglik"}
        return Fingerprinted(self.loglik or _needs_loglik, os.urandom(16).hex())

    def structure(self, example: Any) -> Any:
        """Return the structure of a custom fit's parameters."""
        import jax

        from rankjax.inference.row_model import is_array_list

        saved: Any = jax.tree.structure(example)
        if self.init is None:
            return saved
        self._filled |= {"init"}
        given: Any = jax.tree.structure(self.init, is_leaf=is_array_list)
        if given.num_leaves != saved.num_leaves:
            raise DataError(
                f"init has {given.num_leaves} arrays, and the saved fit has {saved.num_leaves}. "
                "Pass the init that fit_custom was given."
            )
        return given

    def check(self, objects: Iterable[Any]) -> None:
        """Refuse code that the file has no place for, or that is not what was fitted."""
        given = [name for name in ("model", "loglik", "init") if getattr(self, name) is not None]
        if unused := [name for name in given if name not in self._filled]:
            raise DataError(f"What this file holds was not fitted with a {unused[0]}=. Omit it.")
        if self.model is None and self.loglik is None:
            return
        from rankjax.inference.likelihood_fit import LikelihoodFit

        name = "loglik" if self.model is None else "model"
        for fit in (each for each in objects if isinstance(each, LikelihoodFit)):
            # Random effects are checked by the pooled fit that they hold.
            solution = getattr(fit._solution, "simpler", None) or fit._solution
            found, saved = _objective(solution), solution.optimum.value
            size = abs(saved) + solution.likelihood.weights.sum()
            single = solution.choice.precision == "float32" or float(np.float32(saved)) == saved
            if not abs(found - saved) <= size * (1e-5 if single else 1e-9):
                raise DataError(
                    f"This {name} is not the one that was fitted: at the saved estimates it gives "
                    f"the log-likelihood {found:,.4f}, not {saved:,.4f}. Pass the same {name}, "
                    "with the same values of all that it reads."
                )


def _objective(solution: Any) -> float:
    from rankjax.inference.derivatives import value_and_penalty

    likelihood = solution.likelihood
    with solution.choice.compute(precision=solution.choice.precision or "float64") as runtime:
        placed = likelihood.placed(runtime)
        try:
            vector, model = solution.optimum.vector, likelihood.model
            return float(runtime.run(value_and_penalty, vector, *placed, model=model)[0])
        except KeyError:  # it reads a parameter or a column that the fit did not have
            return np.nan
        except AttributeError as error:
            raise DataError(
                f"The function fails on the saved parameters: {error}. If they were a class of "
                "your own, pass them in again too, as init=."
            ) from error


def _needs_model(*_: Any) -> NoReturn:
    raise DataError(
        "This needs your own family, which a saved file cannot hold. Pass it in again: "
        "rankjax.load(path, model=...)."
    )


def _needs_loglik(*_: Any) -> NoReturn:
    raise DataError(
        "This needs the fit's loglik, which a saved file cannot hold. Pass it in again: "
        "rankjax.load(path, loglik=...)."
    )
