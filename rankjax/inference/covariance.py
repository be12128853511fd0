"""The ways from a likelihood's scores and curvature to a covariance with its degrees of freedom."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rankjax.errors import warn
from rankjax.inference.cautions import Blame, Labels, singleton_note
from rankjax.inference.solved import Solution


class Naming(NamedTuple):
    """What a covariance needs to word its cautions.

    Attributes:
        blame: Names the items or levels that one cluster alone saw.
        owners: Each row's respondent, where a respondent has several.
        say: Takes each caution that is not yet warned of, and returns it.
    """

    labels: Labels
    blame: Blame | None = None
    owners: np.ndarray | None = None
    say: Callable[[str], str] = warn


class Covariance(ABC):
    """A kind of standard errors. The solution says which of its rows are one independent unit."""

    @abstractmethod
    def matrix(self, solution: Solution) -> np.ndarray:
        """Return the covariance of the reported parameters."""

    @abstractmethod
    def fields(self, solution: Solution, naming: Naming) -> dict[str, object]:
        """Return what a result holds of it. A costly matrix is left for a request."""


class Hessian(Covariance):
    """The inverse of the observed information."""

    def matrix(self, solution: Solution) -> np.ndarray:
        return solution.hessian_cov()

    def fields(self, solution: Solution, naming: Naming) -> dict[str, object]:
        return {"errors": "hessian", "_facts": {"Standard errors": "from the Hessian"}}


@dataclass(frozen=True)
class Robust(Covariance):
    """The sandwich, as CR2 if ``corrected``. ``clustered`` says that its units are respondents."""

    corrected: bool
    clustered: bool

    def matrix(self, solution: Solution) -> np.ndarray:
        return solution.sandwich(self.corrected).cov

    def fields(self, solution: Solution, naming: Naming) -> dict[str, object]:
        fields: dict[str, object] = {"errors": "cr2" if self.corrected else "sandwich"}
        described, notes = "sandwich" + " with CR2" * self.corrected, []
        if self.clustered and solution.clusters is not None:
            count = np.count_nonzero(solution.clusters.weights)
            described += f", clustered by respondent ({count:,})"
            if max(count, solution.clusters.weights.sum()) <= len(solution.reported):
                notes.append(
                    f"There are only {count:,} respondents for {len(solution.reported):,} "
                    "parameters, so standard errors clustered by respondent are unreliable. Pass "
                    "errors='hessian' if their answers can be taken as independent."
                )

        def cause() -> str:
            return naming.blame(naming.owners) if naming.blame and naming.owners is not None else ""

        if solution.has_cheap_sandwich:
            found = solution.sandwich(self.corrected)
            fields |= {"_covariance": found.cov, "_degrees": found.degrees, "_totals": found.totals}
            if found.singleton.any():
                named = [naming.labels[at] for at in np.flatnonzero(found.singleton).tolist()]
                notes.append(singleton_note(named, "respondent", cause()))
        elif seen := cause():
            notes.append(
                f"One respondent alone saw {seen}, so its effects' standard errors are guesses."
            )
        said = tuple(map(naming.say, notes))
        return fields | {"notes": said, "_facts": {"Standard errors": described}}
