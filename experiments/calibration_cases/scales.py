"""Basic spaces, Aldrich–McKelvey scaling and optimal scoring."""

from functools import cache

import numpy as np
import pandas as pd

import rankjax as rj
from experiments.calibration_cases import case, covers
from experiments.calibration_cases.samples import clustered_normals

DROPPED = "left out|were dropped"
POPULATION = 60_000
ISSUES = np.array(
    [[1.3, -1.2, -1, 0.8, 0.2, -0.2, 0.7, 0.5], [0.1, 0.3, -0.4, 0.6, 1.1, -0.9, 0, 0.5]]
)
STIMULI = np.array([-6, -3.5, -1, 1, 4, 5.5]) / np.sqrt(96.5)


def villages(rows, size):
    return np.arange(rows) // size


def answers(generator, rows, size=1):
    """Seven-point scales with 5% gaps. Some people answer more carelessly than others."""
    values = 4 + clustered_normals(generator, villages(rows, size), 2) @ ISSUES
    values += generator.normal(0, generator.uniform(0.3, 1.1, (rows, 1)), values.shape)
    return pd.DataFrame(values.round().clip(1, 7)).mask(generator.random(values.shape) < 0.05)


def issue_weights(space):
    """W grows as the fourth root of the respondents, so it is put on the scale of one."""
    return space.issues[["w1", "w2"]].to_numpy() / space.n_obs**0.25


def rotated_onto(space, weights):
    outer, _, inner = np.linalg.svd(weights.T @ issue_weights(space))
    return weights @ outer @ inner * space.n_obs**0.25


@cache
def true_space(method):
    return rj.basic_space(answers(np.random.default_rng(0), POPULATION), 2, method=method)


@case("Basic space", "200 respondents, 8 scales", runs=600, unrelated=DROPPED)
@case("Basic space", "The same, shrunk", runs=100, unrelated=DROPPED, method="shrunk")
@case("Basic space", "200 in 25 clusters, 8 scales", runs=1500, unrelated=DROPPED, size=8)
def basic_space(generator, method="poole", size=1):
    frame, truth = answers(generator, 200, size), true_space(method)
    design = rj.Design(frame, clusters=villages(200, size)) if size > 1 else None
    space = rj.basic_space(frame, 2, method=method, design=design)
    weights = rotated_onto(space, issue_weights(truth))
    constants = truth.issues["c"].to_numpy()
    errors = space if design else space.bootstrap()
    covered = covers(errors.conf_int(), np.append(constants, weights.T))
    return {
        "constants": covered[:8],
        "weights, up to rotation": covered[8:],
        "test of all constants": errors.test("c", value=constants).pvalue,
    }


@case(
    "Basic space", "200 respondents, a second dimension near the noise", runs=100, unrelated=DROPPED
)
def weak_dimension(generator):
    issues = ISSUES * [[1], [0.25]]
    space = rj.basic_space(generator.normal(generator.normal(size=(200, 2)) @ issues, 0.7), 2)
    # With no gaps and equal errors, the limit has the true axes, each longer by the errors.
    _, lengths, axes = np.linalg.svd(issues, full_matrices=False)
    weights = rotated_onto(space, axes.T * (lengths**2 + 0.7**2) ** 0.25)
    return {"second weights": covers(space.conf_int().loc["w2"], weights[:, 1])}


def placements(generator, rows, size=1, noise=1.0, skipped=0.0):
    """Six stimuli and a self-placement, on seven points. Also the ideal points."""
    ideal = generator.normal(0, 0.35, rows)
    seen = np.column_stack([np.tile(STIMULI, (rows, 1)), ideal])
    values = generator.normal(4, 0.6, (rows, 1)) + generator.normal(3, 2, (rows, 1)) * seen
    values += noise * clustered_normals(generator, villages(rows, size), 7)
    values = values.round().clip(1, 7)
    values[:, :6][generator.random((rows, 6)) < skipped] = np.nan
    return pd.DataFrame(values, columns=[*"abcdef", "Self"]), ideal


def scale_stimuli(frame, method, **options):
    if method == "transposed":
        return rj.basic_space_transpose(frame.drop(columns="Self"), 1, left="a", **options)
    return rj.aldrich_mckelvey(frame, self_placement="Self", method=method, left="a", **options)


@cache
def true_stimuli(method, skipped):
    frame = placements(np.random.default_rng(0), POPULATION, skipped=skipped)[0]
    return scale_stimuli(frame, method).params.to_numpy()


@case("Aldrich–McKelvey", "100 respondents, 6 stimuli", runs=200, unrelated=DROPPED)
@case("Aldrich–McKelvey", "200 in 25 clusters", runs=500, unrelated=DROPPED, rows=200, size=8)
@case(
    "Aldrich–McKelvey",
    "200, shrunk, 15% skipped",
    runs=100,
    unrelated=DROPPED,
    rows=200,
    method="shrunk",
    skipped=0.15,
)
@case("Transposed basic space", "100, 6 stimuli", runs=150, unrelated=DROPPED, method="transposed")
def stimuli(generator, rows=100, size=1, method="classic", skipped=0.0):
    (frame, ideal), truth = (
        placements(generator, rows, size, skipped=skipped),
        true_stimuli(method, skipped),
    )
    design = rj.Design(frame, clusters=villages(rows, size)) if size > 1 else None
    fit = scale_stimuli(frame, method, design=design)
    errors = fit if design else fit.bootstrap()
    found = {
        "stimuli": covers(errors.conf_int(), truth),
        "test of four stimuli": errors.test(np.eye(6)[1:5], value=truth[1:5]).pvalue,
    }
    if method == "shrunk":
        people = fit.respondents.assign(truth=ideal).dropna(subset="ideal_point")
        misses = (people["ideal_point"] - people["truth"]).abs()
        found["ideal points, ± 1.96 errors"] = misses < 1.96 * people["ideal_point_se"]
    return found


def voters(generator, rows, size=1):
    """Four answers that cut a noisy line, whose noise grows with x."""
    x = generator.normal(size=rows)
    noise = clustered_normals(generator, villages(rows, size), 1, 0.2)[:, 0] * np.exp(0.2 * x)
    return pd.DataFrame({"x": x, "answer": np.digitize(x + noise, [-0.9, 0, 0.7])})


@cache
def true_scoring():
    frame = voters(np.random.default_rng(0), 10 * POPULATION)
    return rj.optimal_scoring(frame, "answer ~ x", anchors=(0, 3))


@case("Optimal scoring", "400 rows, a factor of 3 levels", runs=500, rows=[100, 150, 150])
@case("Optimal scoring", "200 rows, 10 levels", runs=500, rows=[20] * 10)
@case("Optimal scoring", "400 rows, one level of 8", runs=500, rows=[192, 200, 8])
@case("Optimal scoring", "A level in 3 of 43 clusters", runs=400, rows=[480, 36], size=12)
@case("Optimal scoring", "10 levels in 6 clusters each", runs=400, rows=[48] * 10, size=8)
def scoring(generator, rows, size=1):
    frame, truth = voters(generator, sum(rows), size), true_scoring()
    frame["level"] = np.repeat(np.arange(len(rows)), rows).astype(str)
    design = rj.Design(frame, clusters=villages(len(frame), size)) if size > 1 else None
    fit = rj.optimal_scoring(frame, "answer ~ x + level", anchors=(0, 3), design=design)
    return {
        "scores": covers(fit.scale.conf_int(), truth.scores)[1:3],
        "slope": covers(fit.conf_int(), truth.params[["x"]]),
        "last level": covers(fit.conf_int(), 0)[-1],
        "test of the factor": fit.test("level").pvalue,
    }
