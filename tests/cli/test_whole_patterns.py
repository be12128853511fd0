import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rankjax as rj


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The pseudo-likelihood uses")
def test_a_long_file_of_waves_gives_the_fit_of_the_list(command):
    waves = rj.datasets.simulated_panel(60)
    table = pd.concat({at: wave.ranks for at, wave in enumerate(waves, 1)}, names=["wave", "id"])
    table.to_csv("panel.csv")
    line = f"fit panel.csv --items {' '.join(table)} --respondent id"
    run = command(f"{line} --occasion wave --likelihood pseudo --json")
    assert_allclose(run.tidy["estimate"], rj.fit_repeated(waves, likelihood="pseudo").params)
    assert "needs --occasion" in command(f"{line} --carry-over").refusal


@pytest.mark.slow
def test_dependence_and_gaps_of_pairs(command):
    data = rj.datasets.simulated_pairs(100)
    table = data.outcomes
    winner = table["first"].where(table["first_wins"] > 0, table["second"])
    table.assign(winner=winner.mask(table["ties"] > 0, "tie")).to_csv("p.csv", index_label="id")
    flags = f"--items {' '.join(data.items)} --dependence common --gaps item --json"
    run = command(f"pairs p.csv --winner winner --respondent id {flags}")
    fit = rj.fit_paired_pattern(data, dependence="common", missing="item")
    assert_allclose(run.tidy[["estimate", "se"]], fit.tidy()[["estimate", "se"]], atol=1e-8)
