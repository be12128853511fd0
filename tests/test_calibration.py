import numpy as np
import pytest

from experiments import calibration
from experiments.calibration_cases import Case, all_cases
from rankjax.errors import warn

CASES = all_cases()


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_a_case_runs_and_gives_the_stored_quantities(case):
    found = {row["quantity"] for row in calibration.run(case, 1)}
    assert found
    assert found <= {row["quantity"] for row in calibration.stored(case.module)[case.name]}


def test_the_manual_shows_the_stored_figures_and_all_pass():
    assert calibration.PAGE.read_text(encoding="utf-8") == calibration.page(CASES)
    for case in CASES:
        assert all(row["passes"] for row in calibration.stored(case.module)[case.name]), case.name


@pytest.mark.parametrize(
    ("message", "excused"), [(None, False), ("Few clusters.", True), ("A missing value.", False)]
)
def test_a_wrong_level_fails_unless_a_related_warning_is_given(message, excused):
    def simulate(generator):
        if message:
            warn(message)
        draws = generator.random(4)
        return {"right": draws > 0.05, "narrow": draws > 0.12, "p": draws[0], "small": draws[0] / 3}

    rows = calibration.run(Case("", "uniform", "", "", 0, "missing", simulate), 1000)
    assert [row["passes"] for row in rows] == [True, excused, True, excused]
    assert [row["warned"] for row in rows] == [excused] * 4
    for row, share, draws in zip(rows, [0.05, 0.12, 0.05, 0.15], [4, 4, 1, 1], strict=True):
        error = np.sqrt(share * (1 - share) / (1000 * draws))
        assert row["missed"] == pytest.approx(share, abs=4 * error)
        assert row["simulation_error"] == pytest.approx(error, rel=0.25)
