"""Each subcommand gives what the library gives for the same options."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rankjax as rj
from rankjax.plots import space

SAMPLES = Path(__file__).parents[1] / "data" / "readers" / "samples"
DESIGN = "--weights sampling --strata zone --clusters street --population-size streets"


def design_of(frame):
    columns = {"strata": "zone", "clusters": "street", "population_size": "streets"}
    return rj.Design(frame, weights="sampling", **columns)


def assert_same(table, result):
    np.testing.assert_allclose(table[["estimate", "se"]], result.tidy()[["estimate", "se"]], 1e-9)


@pytest.mark.slow
def test_demo_says_that_it_is_simulated_and_saves_plots(command):
    run = command("demo")
    assert (run.code, run.err) == (0, "")
    assert "simulated" in run.out.splitlines()[0]
    assert "Class 3" in run.out and len(run.out.splitlines()) < 30 and run.out.isascii()
    plots = list(Path("rankjax-demo").glob("*.png"))
    assert len(plots) == 3
    assert all(plot.read_bytes().startswith(b"\x89PNG") for plot in plots)


def test_fit_reports_the_reading_and_the_first_answer(command, rankings):
    run = command("fit survey.csv --formula 'age + sex'")
    words = " ".join(run.out.split())
    assert "as ranks" in words and f"The first answer is {rankings.in_words()}." in words
    summary = str(rj.fit_pattern(rankings, "age + sex").summary())
    assert summary.replace("errors='sandwich'", "--errors sandwich") in run.out


def test_fit_passes_on_its_options(command, rankings):
    run = command(
        "fit survey.csv --formula 'age + sex' --reference Parks --table-strata area --json"
    )
    fit = rj.fit_pattern(rankings, "age + sex", reference="Parks", strata=["area"])
    assert_same(run.tidy, fit)
    assert run.json["fit"]["deviance"] == pytest.approx(fit.deviance)
    assert list(zip(run.tidy["term"], run.tidy["item"], strict=True)) == list(fit.params.index)


def test_fit_under_a_design(command, survey, rankings):
    run = command(f"fit survey.csv --formula 'age + sex' {DESIGN} --json")
    assert_same(run.tidy, rj.fit_pattern(rankings, "age + sex", design=design_of(survey)))


def test_counts_are_frequencies(command, survey):
    data = rj.Rankings.from_ranks(survey, items=survey.columns[:6], weights="times")
    run = command("fit survey.csv --model plackett-luce --counts times --json")
    assert_same(run.tidy, rj.fit_plackett_luce(data))


@pytest.mark.slow
def test_a_range_of_classes_gives_the_bic_table_and_the_best_fit(command, rankings):
    run = command("fit survey.csv --formula 'age + sex' --classes 1:2 --starts 4 --json --out o")
    path = rj.select_classes(rankings, "age + sex", classes=2, starts=4)
    assert [row["bic"] for row in run.json["tables"]["bic"]] == pytest.approx(path.table["bic"])
    assert_same(run.tidy, path.best)
    assert run.json["files"] == sorted(os.listdir("o"))
    posterior = pd.read_csv("o/posterior.csv")
    np.testing.assert_allclose(posterior[["class_1", "class_2"]], path.best.posterior)
    assert posterior["area"].tolist() == rankings.covariates["area"].tolist()


@pytest.mark.parametrize("name", ["qualtrics.csv", "surveymonkey.csv", "spreadsheet_cp1252.csv"])
def test_exports_read_as_the_clean_file_does(command, name):
    found, clean = (
        command(f"mean-ranks '{SAMPLES / each}' --json") for each in (name, "clean.csv")
    )
    assert found.json["tidy"] == clean.json["tidy"]


def test_ratings_take_their_best_end(command):
    Path("r.csv").write_text("a,b,c\n5,3,3\n4,1,2\n2,2,5\n5,4,1\n")
    run = command("mean-ranks r.csv --layout ratings --items a,b,c --best high --json")
    assert run.tidy["estimate"].tolist() == pytest.approx([5.5 / 4, 10 / 4, 8.5 / 4])
    assert run.json["reading"][-1] == "The first answer is a > b = c."


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("first,second,winner\n1,2,1\n1,2,1\n2,1,1\n2,1,2\n", ""),
        ("h,a,r\n1,2,1\n1,2,1\n2,1,-1\n2,1,1\n", "--first h --second a --winner r"
         " --outcomes 1=first -1=second"),
        ("first,second,x,y\n1,2,2,1\n2,1,1,4\n", "--first-wins x --second-wins y"),
        ("id,v\n1,L\n2,L\n3,L\n4,R\n", "--pairs v=1:2 --outcomes L=first,R=second"),
    ],
)  # fmt: skip
def test_each_layout_of_pairs_gives_the_log_odds(command, text, flags):
    Path("p.csv").write_text(text)
    run = command(f"pairs p.csv {flags} --reference 1 --json")
    assert run.tidy["estimate"].tolist() == pytest.approx([-np.log(3)])


def test_mean_ranks_and_their_model(command, survey, rankings):
    means = rj.mean_ranks(rankings, ["sex", "age"], design=design_of(survey))
    assert_same(command(f"mean-ranks survey.csv --by sex,age {DESIGN} --json").tidy, means)
    fit = rj.fit_gsk(rj.mean_ranks(rankings, ["sex", "age"]), "sex + age")
    for by in ("", "--by sex age"):
        assert_same(command(f"mean-ranks survey.csv {by} --formula 'sex + age' --json").tidy, fit)


def test_rank_tests_read_wide_and_long_tables(command):
    times = {"bus": [31, 35, 30, 38], "bike": [22, 25, 24, 23], "car": [25, 24, 28, 30]}
    wide = pd.DataFrame(times).assign(day=[1, 2, 3, 4])
    wide.to_csv("wide.csv", index=False)
    wide.melt("day").to_csv("long.csv", index=False)
    for line in ("wide.csv --block day", "long.csv --block day --treatment variable --value value"):
        run = command(f"rank-test {line} --no-ascending --json")
        assert run.tidy["statistic"].tolist() == [6.5]
        sums = {
            row["treatment"]: row["rank_sum"] for row in run.json["tables"]["extreme-rank-sums"]
        }
        assert sums == {"bus": 4, "bike": 11, "car": 9}


@pytest.mark.filterwarnings("ignore::rankjax.DataWarning")
@pytest.mark.parametrize(
    ("flags", "method", "options"),
    [
        ("--dims 1", "basic_space", {"dims": 1}),
        ("--transpose", "basic_space_transpose", {}),
        ("--aldrich-mckelvey", "aldrich_mckelvey", {}),
    ],
)
def test_scaling_methods(command, scales, flags, method, options):
    run = command(f"scale scales.csv {flags} --missing 9 --left A --draws 8 --seed 3 --json")
    fit = getattr(rj, method)(scales, missing=[9], left="A", **options)
    assert_same(run.tidy, fit.bootstrap(8, seed=3))


@pytest.mark.filterwarnings("ignore::rankjax.DataWarning")
def test_missing_codes_and_items_of_a_scaling_spare_the_design(command, scales):
    frame = scales.assign(zone=np.arange(60) % 2 + 8)
    frame.to_csv("zoned.csv", index=False)
    run = command("scale zoned.csv --aldrich-mckelvey --missing 9 --strata zone --json --out o")
    design = rj.Design(frame, strata="zone")
    assert_same(run.tidy, rj.aldrich_mckelvey(scales, missing=[9], design=design))
    assert pd.read_csv("o/respondents.csv")["zone"].tolist() == frame["zone"].tolist()


def test_a_control_file_is_detected_and_fits_as_its_table(command, scales):
    rows = (f"{at:4d}{''.join(map(str, row))}\n" for at, row in enumerate(scales.to_numpy()))
    Path("SCALES.DAT").write_text("".join(rows))
    cards = ["SCALES.DAT", "SIMULATED", "    1    5    1    3", "(I4,5I1)"]
    cards += [line for name in scales for line in (name, "    9")]
    Path("cards.txt").write_text("\n".join(cards))
    table = command("scale scales.csv --dims 1 --missing 9 --draws 8 --json").tidy
    pd.testing.assert_frame_equal(command("scale cards.txt --draws 8 --json").tidy, table)
    assert "control file" in command("scale cards.txt --weights A").refusal


@pytest.mark.filterwarnings("ignore::rankjax.DataWarning")
def test_score_with_anchors_that_are_numbers(command, survey):
    run = command("score survey.csv --formula 'Parks ~ age + income' --anchors 1 6 --json --out o")
    assert_same(run.tidy, rj.optimal_scoring(survey, "Parks ~ age + income", anchors=[1, 6]))
    assert Path("o/scores.png").exists()


def test_estimates_of_several_kinds_share_one_table(command, survey):
    kinds = "--total income --mean income --proportion area --ratio income times"
    table = command(f"estimate survey.csv {kinds} --by sex {DESIGN} --json").tidy
    design = design_of(survey)
    assert_same(table[table["kind"] == "total"], design.total("income", by="sex"))
    assert_same(table[table["kind"] == "mean"], design.mean("income", by="sex"))
    assert_same(table[table["kind"] == "proportion"], design.proportion("area", by="sex"))
    assert_same(table[table["kind"] == "ratio"], design.ratio("income", "times", by="sex"))


def test_raking_to_a_file_with_numbers_as_labels_and_a_joint_margin(command, survey):
    zones = {7: 20_000, 8: 25_000, 9: 15_000}
    cells = {(sex, age): 1 / 6 for sex in ("male", "female") for age in ("18-34", "35-54", "55+")}
    rows = [f"zone,{zone},{count}" for zone, count in zones.items()]
    rows += [f"sex:age,{sex}:{age},{share}" for (sex, age), share in cells.items()]
    Path("margins.csv").write_text("\n".join(["Margin,Category,Target", *rows]))
    flags = "--rake margins.csv --replicate bootstrap --replicates 20 --replicate-seed 4"
    run = command(f"estimate survey.csv --mean income {DESIGN} {flags} --json")
    design = design_of(survey).rake({"zone": zones, ("sex", "age"): cells})
    assert_same(run.tidy, design.replicate("bootstrap", replicates=20, seed=4).mean("income"))


def test_published_replicate_weights(command, survey):
    design = rj.Design(survey, weights="sampling", clusters="street").replicate("jackknife")
    survey.join(design.replicate_weights().add_prefix("rep")).to_csv("public.csv", index=False)
    flags = "--weights sampling --replicate-weights 'rep*' --replicate jackknife"
    run = command(f"estimate public.csv --mean income {flags} --json")
    assert_same(run.tidy, design.mean("income"))


def test_float32_is_close_but_not_the_same(command, survey):
    double, single = (
        command(f"fit survey.csv --formula 'age + sex' --device cpu {flag} --json").tidy["estimate"]
        for flag in ("", "--float32")
    )
    assert 0 < np.abs(double - single).max() < 1e-4


@pytest.mark.filterwarnings("ignore::rankjax.DataWarning")
@pytest.mark.parametrize(("name", "method"), [("fit", "fit_pattern"), ("mean-ranks", "mean_ranks")])
def test_rows_that_rank_nothing_stay_in_the_design(command, survey, name, method):
    items, answered = survey.columns[:6], survey["street"] > 2  # three whole clusters are blank
    frame = survey.assign(**{item: survey[item].where(answered) for item in items})
    frame.to_csv("blank.csv", index=False)
    Path("margins.csv").write_text("margin,category,target\nsex,male,9000\nsex,female,12000\n")
    for flag, rows in (("", frame), ("--drop-blank", frame[answered])):
        design = design_of(rows).rake({"sex": {"male": 9000, "female": 12000}})
        data = rj.Rankings.from_ranks(rows, items, unranked="below")
        run = command(f"{name} blank.csv {DESIGN} --rake margins.csv {flag} --json")
        assert_same(run.tidy, getattr(rj, method)(data, design=design))
        assert run.json["fit"]["n_dropped"] == len(rows) - answered.sum()
    assert "needs a survey design" in command(f"{name} blank.csv --drop-blank").refusal


@pytest.mark.parametrize("flag", ["--transpose", "--aldrich-mckelvey"])
def test_the_plot_of_a_scaling_has_the_intervals_of_its_draws(command, scales, monkeypatch, flag):
    drawn, draw = [], space.stimuli
    monkeypatch.setattr(space, "stimuli", lambda *given: drawn.append(given[0]) or draw(*given))
    run = command(f"scale scales.csv {flag} --missing 9 --draws 8 --json --out o")
    (table,) = drawn[0].values()
    np.testing.assert_allclose(table["lower"], run.tidy["lower"])
    assert "bootstrap of 8 " in Path("o/summary.txt").read_text("utf-8")


def test_long_item_names_run_down_the_side_of_mean_ranks(command, survey):
    names = {item: f"More money for {item} in the wider metropolitan area" for item in survey}
    survey.rename(columns=dict(list(names.items())[:6])).to_csv("long.csv", index=False)
    lines = command("mean-ranks long.csv --by sex").out.splitlines()
    rows = [line.split()[-4] for line in lines if "for Parks" in line and line[-1].isdigit()]
    assert rows == [f"{mean:.4f}" for mean in survey.groupby("sex")["Parks"].mean()]
    assert max(map(len, lines)) <= 120


@pytest.mark.parametrize(
    ("suffix", "writer"), [("xlsx", "to_excel"), ("dta", "to_stata"), ("parquet", "to_parquet")]
)
def test_binary_files_give_what_the_csv_gives(command, survey, suffix, writer):
    getattr(survey.rename(columns=lambda name: name.replace(" ", "_")), writer)(f"survey.{suffix}")
    found, plain = (command(f"mean-ranks survey.{end} --by sex --json") for end in (suffix, "csv"))
    assert found.tidy["estimate"].tolist() == plain.tidy["estimate"].tolist()
