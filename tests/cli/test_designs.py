"""The flags of stages, calibration and trimming give what the library gives."""

from pathlib import Path

import numpy as np
import pytest

import rankjax as rj


def test_a_staged_calibrated_trimmed_design_gives_every_kind_of_estimate(command, survey):
    survey.assign(person=survey.index).to_csv("staged.csv", index=False)
    rows = ["margin,category,target", "income,,1810000"]
    rows += [f"zone,{zone},20000" for zone in (7, 8, 9)]
    Path("totals.csv").write_text("\n".join(rows))
    flags = "--weights sampling --stages street person --population-size streets,900 --cr2"
    flags += " --calibrate totals.csv --calibrate-method raking --trim-upper 1.3 --trim-relative"
    kinds = "--quantile income --at 0.25 0.5 --proportion area --interval logit --rank-test income"
    table = command(f"estimate staged.csv {kinds} --by sex {flags} --json").tidy
    design = rj.Design(
        survey.assign(person=survey.index),
        weights="sampling",
        stages=["street", "person"],
        population_size=["streets", 900],
        errors="cr2",
    )
    totals = {"income": 1_810_000, "zone": dict.fromkeys((7, 8, 9), 20_000)}
    design = design.calibrate(totals, method="raking").trim(upper=1.3, relative=True)
    for kind, result, columns in [
        ("quantile", design.quantile("income", [0.25, 0.5], by="sex"), ["estimate", "lower"]),
        ("proportion", design.proportion("area", by="sex", interval="logit"), ["se", "lower"]),
        ("rank_test", design.rank_test("income", "sex"), ["statistic", "pvalue"]),
    ]:
        np.testing.assert_allclose(table[table["kind"] == kind][columns], result.tidy()[columns])


@pytest.mark.parametrize("columns", ["", "--columns"])
def test_rank_tests_take_a_design(command, survey, rankings, columns):
    survey[[*rankings.items, "sampling", "street"]].to_csv("few.csv", index=False)
    run = command(f"rank-test few.csv {columns} --weights sampling --clusters street --json")
    test = rj.friedman(rankings, design=rj.Design(survey, weights="sampling", clusters="street"))
    assert run.tidy["statistic"].item() == pytest.approx(test.statistic)


@pytest.mark.slow
def test_each_estimate_has_its_plot(command, survey):
    ratios = "--ratio income sampling --ratio sampling income"
    command(f"estimate survey.csv --mean income {ratios} --by sex --out o")
    assert {each.stem for each in Path("o").glob("*.png")} == {"mean", "ratio-1", "ratio-2"}
    assert "Ratio 2" in Path("o/report.html").read_text(encoding="utf-8")
