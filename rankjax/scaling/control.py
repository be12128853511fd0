"""Run the analysis that a control file of Poole's Fortran programs describes."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from rankjax.data.control_file import Program, read_cards
from rankjax.errors import DataError
from rankjax.inference.report import Report, Result
from rankjax.recipes import recorded
from rankjax.scaling.issue_space import BasicSpace, basic_space
from rankjax.scaling.transpose import TransposedSpace, basic_space_transpose


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ControlFile(Result):
    """A control file and its data.

    Attributes:
        program: ``"basic_space"``, ``"bootstrap"`` or ``"transpose"``.
        title: The analysis's title.
        dims: The most dimensions.
        min_answers: The answers that a respondent needs to be kept.
        draws: The bootstrap draws that the file asks for, or None.
        frame: The answers as coded, a row a respondent under their identifier.
        data_path: The file that they came from.
        notes: What the reader chose or doubted.
    """

    program: Program
    title: str
    dims: int
    min_answers: int
    draws: int | None
    frame: pd.DataFrame
    data_path: Path
    notes: tuple[str, ...]
    _missing: dict[str, list[int]]

    @property
    def missing(self) -> dict[str, list[int]]:
        """Each column's codes for no answer."""
        return {name: list(codes) for name, codes in self._missing.items()}

    @recorded
    def run(self, **options: Any) -> BasicSpace | TransposedSpace:
        """Fit the basic space, or the transposed one, that the file describes.

        If the file asks for ``draws``, the fit's ``se`` and ``tidy()`` come from that many
        bootstrap draws, and its summary shows them.

        Args:
            **options: Further options of ``basic_space`` or ``basic_space_transpose``, which
                override the file's; and ``draws`` and ``seed`` for the bootstrap.
        """
        draws = options.pop("draws", self.draws)
        if draws is None and "seed" in options:
            raise DataError(
                "seed is for the bootstrap, which this file does not ask for. Add draws."
            )
        seed = options.pop("seed", 0)
        stated: dict[str, Any] = {"dims": self.dims, "missing": self.missing}
        fit: BasicSpace | TransposedSpace
        if self.program == "transpose":
            fit = basic_space_transpose(self.frame, **stated | options)
        else:
            stated["min_answers"] = self.min_answers
            fit = basic_space(self.frame, **stated | options)
        if draws is None:
            return fit
        return fit._with_bootstrap(fit.bootstrap(draws, seed=seed, device=options.get("device")))

    def tidy(self) -> pd.DataFrame:
        """Return a row a column: its number of answers ``n`` and its ``missing`` codes."""
        answered = self.frame.notna() & ~self.frame.isin(self._missing)
        codes = [" ".join(map(str, each)) for each in self._missing.values()]
        return pd.DataFrame({"n": answered.sum(), "missing": codes}).rename_axis("item")

    def _report(self) -> Report:
        options = f"dims={self.dims}, min_answers={self.min_answers}"
        options += f", draws={self.draws}" if self.draws else ""
        facts = {
            "Analysis": f"{self.program} with {options}",
            "Data": f"{len(self.frame):,} cases from {self.data_path.name}",
        }
        return Report(self.title or "Control file", facts, {"": self.tidy()}, self.notes)


@recorded
def read_control_file(
    path: str | os.PathLike[str],
    *,
    data: str | os.PathLike[str] | None = None,
    encoding: str | None = None,
) -> ControlFile:
    """Read a control file of Poole's BLACKBOX, BMC2 or BLACKT, with the fixed-width data it names.

    Args:
        path: The control file.
        data: The data file, in place of the one named. A DOS path in the control file is
            looked for under that file's folder, in any letter case.
        encoding: The files' text encoding, where it cannot be detected.
    """
    cards, frame, source, notes = read_cards(path, data, encoding)
    return ControlFile(
        program=cards.program,
        title=cards.title,
        dims=cards.dims,
        min_answers=cards.min_answers,
        draws=cards.draws,
        frame=frame,
        data_path=source,
        notes=notes,
        _missing=cards.missing,
    )
