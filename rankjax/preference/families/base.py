"""The class that every model of answers extends, built in or a user's own."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, ClassVar, Self

import numpy as np
from jax import Array

from rankjax.data.answers.base import Answers
from rankjax.data.answers.paired import PairAnswers
from rankjax.data.answers.ranked import RankedAnswers
from rankjax.errors import DataError, quote
from rankjax.inference.model import Parameters
from rankjax.preference.families import by_answer, by_search
from rankjax.preference.families.coding import Coding, Patterns
from rankjax.preference.families.sampling import Sampler, Tasks, order_sampler
from rankjax.runtime.computing import Runtime


class Family:
    """The probability of one answer, given the utilities of its items.

    Subclass it, define ``log_prob``, and pass an instance as ``model=`` to ``fit_model``,
    ``fit_mixture`` or ``select_classes``.

    Attributes:
        extra: The start of each further parameter: a number, an array, or a mapping from labels
            to numbers, which arrives as an array. A name that ``log_prob`` reads and that is not
            listed here is one number, which starts at zero.
        takes_ties: Whether ``log_prob`` handles equal ranks itself. Otherwise it is summed over
            the orders that a top-k answer or ties of unknown order leave open.
        unit: The log worth that one unit of utility stands for.

    Example:
        >>> import jax, jax.numpy as jnp, rankjax as rj
        >>> class FirstChoice(rj.Family):
        ...     def log_prob(self, utility, ranks, extra):
        ...         others = jax.scipy.special.gammaln(len(ranks))  # in any order
        ...         return jax.nn.log_softmax(utility)[jnp.argmin(ranks)] - others
        >>> fit = rj.fit_model(rj.datasets.simulated_survey(), "sex", model=FirstChoice())
    """

    extra: Mapping[str, Any] = MappingProxyType({})
    takes_ties: bool = False
    unit: float = 1

    _takes: ClassVar[tuple[type[Answers], ...]] = (RankedAnswers, PairAnswers)
    _scale: ClassVar[str] = "log worth"

    @property
    def title(self) -> str:
        """What summaries call the model."""
        return f"{type(self).__name__} model"

    def log_prob(self, utility: Array, ranks: Array, extra: Parameters) -> Array:
        """Return the log probability of one answer, as a JAX function.

        Args:
            utility: One number for each item that was shown. Adding a constant to all of them
                must change nothing, since one item's utility is fixed at zero.
            ranks: Those items' ranks, with 1 the best. Tied items share their best rank.
            extra: The further parameters by name, all unconstrained.
        """
        raise DataError(f"{type(self).__name__} has no log_prob(self, utility, ranks, extra).")

    # The routes below need only log_prob. Built-in families replace them with faster ones.

    def __init_subclass__(cls) -> None:
        """A subclass with a new ``log_prob`` cannot keep routes that were written for the old."""
        if "log_prob" in vars(cls) and "_code" not in vars(cls):
            for name in _ROUTES:
                if name not in vars(cls) and getattr(cls, name) is not getattr(Family, name):
                    setattr(cls, name, vars(Family)[name])

    def _using(self, likelihood: str) -> Self:
        """Return the family with the caller's choice of likelihood."""
        if likelihood != "exact":
            raise DataError(
                f"likelihood={quote(likelihood)} applies only to the pattern model: the "
                f"{self.title} is always fitted exactly. Omit it."
            )
        return self

    def _as_probability(self) -> Self:
        """Return the family such that ``_code`` gives log probabilities, as classes need."""
        return self

    @property
    def _is_improper(self) -> bool:
        """Whether it gives no probabilities, so that ``_as_probability`` is another model."""
        return False

    @property
    def _models_gaps(self) -> bool:
        """Whether an answer's probability includes that of what it leaves blank."""
        return False

    def _leaves_unlinked(self, answers: Any) -> bool:
        """Whether one whole answer has parts that the family takes as independent."""
        return False

    def _sums_blanks(self, answers: RankedAnswers) -> bool:
        """Whether ``_code`` sums these answers' blanks out of the model of all items."""
        return False

    def _admit(self, answers: Answers) -> list[str]:
        """Run the checks that every family needs, and then ``_check``."""
        if (
            isinstance(answers, RankedAnswers)
            and answers.summed_out
            and not self._sums_blanks(answers)
        ):
            raise DataError(
                f"The {self.title} cannot sum blanks out of these answers, as unranked='missing' "
                "asks. Use unranked='unseen', which models the other items alone, or fit_pattern."
            )
        return self._check(answers)

    def _check(self, answers: Any) -> list[str]:
        """Refuse answers that the family cannot fit, and return any cautions."""
        return []

    def _advice(self, names: set[str]) -> str:
        """Say what to do if parameters of these names cannot be estimated, where that is known."""
        return ""

    def _starts(self, answers: Any) -> Mapping[str, Any]:
        """Return the further parameters that these answers call for, as ``extra`` lists them."""
        return by_answer.starts(self.log_prob, self.extra, answers)

    def _code(self, answers: Any, contexts: np.ndarray, extra: Parameters) -> Coding:
        """Lay out one row an answer, given each one's context and the starts of ``extra``."""
        return by_answer.code(self.log_prob, self.takes_ties, answers, contexts, extra)

    def _code_for_units(self, answers: Any, contexts: np.ndarray, extra: Parameters) -> Coding:
        """As ``_code``, where no two answers will share the work of a site."""
        return self._code(answers, contexts, extra)

    def _compress(self, answers: Any, coding: Coding) -> Coding:
        """Return the same summed likelihood in as few numbers as possible."""
        return coding

    @property
    def _has_patterns(self) -> bool:
        """Whether the family is log-linear."""
        return False

    def _patterns(self, answers: Any) -> Patterns:
        """List the cells of the table of answers, if the family is log-linear."""
        raise NotImplementedError

    def _expected(
        self, runtime: Runtime, answers: Any, utility: np.ndarray, extra: Parameters, kind: str
    ) -> np.ndarray:
        """Return each item's mean ``"rank"``, or its chance of being ``"first"`` alone, by row.

        Here and in ``_draw``, each leaf of ``extra`` has one entry a row.
        """
        levels = answers.levels(utility.shape[1])
        return by_search.expected(runtime, self.log_prob, levels, utility, extra, kind)

    def _draw(
        self,
        runtime: Runtime,
        answers: Any,
        utility: np.ndarray,
        extra: Parameters,
        shown: np.ndarray,
        random: np.random.Generator,
    ) -> np.ndarray:
        """Draw an order a row of its ``shown`` items, which come first. Others get the code 0."""
        return by_search.draw(runtime, self.log_prob, answers.levels, utility, extra, shown, random)

    def _sample(
        self, key: Array, utility: Array, shown: Array, extra: Parameters, tasks: Tasks
    ) -> Array:
        """Draw one answer inside a program: ranks for the ``shown`` items, which come first."""
        return by_search.sample(key, self.log_prob, utility, shown, extra, tasks)

    def _sampler(self, answers: Any, coding: Coding) -> Sampler:
        """Return what draws new answers in the form of ``coding``."""
        return order_sampler(self._sample, answers, coding.kernel)


_ROUTES = (
    "title",
    "_using",
    "_as_probability",
    "_is_improper",
    "_sums_blanks",
    "_check",
    "_starts",
    "_code",
    "_compress",
    "_has_patterns",
    "_patterns",
    "_expected",
    "_draw",
    "_code_for_units",
    "_sample",
    "_sampler",
)
