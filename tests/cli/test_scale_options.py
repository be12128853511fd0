import numpy as np
import pandas as pd
import pytest

import rankjax as rj


@pytest.fixture
def placed():
    rng = np.random.default_rng(0)
    values = rng.normal(1, 0.3, (60, 1)) * np.arange(5) + rng.normal(size=(60, 5))
    return pd.DataFrame(values, columns=list("ABCDE"))


def test_fractional_counts_are_warned_of_until_their_kind_is_stated(command, placed):
    placed.assign(n=100.0).to_csv("whole.csv", index=False)
    placed.assign(n=100.5).to_csv("nearly.csv", index=False)
    flags = "--aldrich-mckelvey --counts n --draws 50 --json"
    whole, guessed = command(f"scale whole.csv {flags}"), command(f"scale nearly.csv {flags}")
    stated = command(f"scale nearly.csv {flags} --weight-kind counts")
    assert "--weight-kind counts" in guessed.err and "weight" not in whole.err + stated.err
    assert stated.tidy["se"].mean() == pytest.approx(whole.tidy["se"].mean(), rel=0.3)
    assert guessed.tidy["se"].mean() == pytest.approx(10 * whole.tidy["se"].mean(), rel=0.3)


@pytest.mark.slow
def test_shrunk_scaling_keeps_those_who_skip_a_stimulus(command, placed):
    gappy = placed.mask(np.eye(60, 5, dtype=bool))
    gappy.to_csv("gappy.csv", index=False)
    run = command("scale gappy.csv --aldrich-mckelvey --method shrunk --self-placement E --json")
    fit = rj.aldrich_mckelvey(gappy, self_placement="E", method="shrunk")
    assert run.tidy["estimate"].tolist() == pytest.approx(fit.stimuli.tolist())
    assert "--method shrunk" in command("scale gappy.csv --aldrich-mckelvey").err
