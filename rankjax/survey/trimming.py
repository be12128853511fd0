"""Trimming: weights are cut back to bounds, and the others share what was cut equally."""

from dataclasses import dataclass

import numpy as np

from rankjax.data.frames import check_choice
from rankjax.errors import DataError, Message, quote
from rankjax.survey.steps import Slopes


@dataclass(frozen=True, eq=False)
class Trimming:
    """One pass, which adds a common shift. Unless ``strict``, that can cross a bound again."""

    lower: float
    upper: float
    strict: bool

    @property
    def description(self) -> str:
        """The step in words."""
        ends = {"at least": self.lower, "at most": self.upper}
        shown = (f"{word} {end:,.6g}" for word, end in ends.items() if np.isfinite(end))
        return f"trimmed to {' and '.join(shown)}"

    def solve(
        self, own: np.ndarray, weights: np.ndarray, start: np.ndarray | None, where: str
    ) -> np.ndarray:
        """Return the shift that keeps the sum of the weights."""
        own, weights = own[own != 0], weights[own != 0]
        counts, shift = weights / own, 0.0
        mean = weights.sum() / counts.sum()
        if not self.lower - 1e-12 * mean <= mean <= self.upper + 1e-12 * mean:
            raise DataError(
                f"The weights average {mean:,.6g}{where}, so they cannot be {self.description} "
                "and keep their sum. Widen the bounds; for multiples of the mean weight, pass "
                + Message("relative=True.", "--trim-relative.")
            )
        # Each round pins more rows to a bound, and Newton's step is exact once it pins no more.
        for _ in range(200 if self.strict else 1):
            trimmed, free = self._trimmed(own, shift)
            lost = counts @ (own - trimmed)
            if abs(lost) <= 1e-14 * weights.sum():
                break
            if counts @ free <= 0:
                raise DataError(
                    f"No weight{where} lies between the bounds to share the cut. Widen them."
                )
            shift += lost / (counts @ free)
        return np.array([shift])

    def factors(self, own: np.ndarray, shifts: np.ndarray, rows: slice | np.ndarray) -> np.ndarray:
        """Return (sets, rows) for shifts (sets, 1). A row without weight gets none."""
        trimmed = self._trimmed(own, shifts)[0]
        return np.divide(trimmed, own, out=np.ones(trimmed.shape), where=own != 0)

    def slopes(self, own: np.ndarray, shifts: np.ndarray) -> Slopes:
        """Linearise the step at the full sample."""
        trimmed, free = (each * (own != 0) for each in self._trimmed(own, shifts))
        inverse = np.array([[1 / max(free.sum(), 1)]])
        return Slopes(np.ones((len(own), 1)), free, free, trimmed - own, free - 1.0, inverse)

    def _trimmed(self, own: np.ndarray, shift: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The new weights, and which of them move with the shift."""
        judged = own + shift if self.strict else own
        free = (judged >= self.lower) & (judged <= self.upper)
        return np.where(free, own + shift, judged.clip(self.lower, self.upper)), free


def trimming_steps(
    weights: np.ndarray, lower: float | None, upper: float | None, relative: bool, strict: bool
) -> list[Trimming]:
    """Check the bounds. A strict trimming is a plain pass, then one for what that pushed out."""
    check_choice("relative", relative, (False, True))
    check_choice("strict", strict, (True, False))
    ends = (-np.inf if lower is None else lower, np.inf if upper is None else upper)
    numeric = all(isinstance(end, int | float | np.number) for end in ends)
    if not (numeric and ends[0] < ends[1] and np.isfinite(ends).any()):
        raise DataError(
            f"trim needs upper=, lower= or both, with lower below upper, not lower={quote(lower)} "
            f"and upper={quote(upper)}."
        )
    unit = weights.sum() / np.count_nonzero(weights) if relative else 1
    least, most = (float(end * unit) for end in ends)
    return [Trimming(least, most, each) for each in (False, True)[: 1 + strict]]
