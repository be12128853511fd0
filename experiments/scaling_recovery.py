"""Three questions that the 1980 scales raise, answered there and on simulated data.

python experiments/scaling_recovery.py [ideal-points] [order] [bootstrap]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from basic_space import ISSUES

import rankjax as rj

STIMULI = np.array([-6, -3.5, -1, 1, 4, 5.5]) / np.sqrt(96.5)
SAMPLES, DRAWS = 100, 100


def placements(rng, rows, noise, own_noise, seven_points):
    """Six stimuli and a self-placement, with 15% of the former skipped. Also the ideal points."""
    ideal = rng.normal(0, 0.35, rows)
    seen = np.column_stack([np.tile(STIMULI, (rows, 1)), ideal])
    values = rng.normal(4, 0.6, (rows, 1)) + rng.normal(3, 2, (rows, 1)) * seen
    values += rng.normal(size=values.shape) * [*[noise] * 6, own_noise]
    values = values.round().clip(1, 7) if seven_points else values
    values[:, :6][rng.random((rows, 6)) < 0.15] = np.nan
    return pd.DataFrame(values, columns=[*"abcdef", "Self"]), ideal


def ideal_points(rng):
    cases = {
        "errors of 0.6": (0.6, 0.6, False),
        "the same, none in the self-placement": (0.6, 0.0, False),
        "errors of 1, on seven points": (1.0, 1.0, True),
    }
    table = {}
    for name, case in cases.items():
        rows = []
        for _ in range(20):
            frame, ideal = placements(rng, 1000, *case)
            classic, shrunk = (
                rj.aldrich_mckelvey(frame, self_placement="Self", method=method).respondents
                for method in ("classic", "shrunk")
            )
            rows.append(shrunk.assign(classic=classic["ideal_point"], truth=ideal))
        people = pd.concat(rows, ignore_index=True).rename(columns={"ideal_point": "shrunk"})
        both = people["classic"].notna()
        errors = people[["classic", "shrunk"]].sub(people["truth"], axis=0)
        table[name] = {
            **(errors[both] ** 2).mean().pow(0.5).add_prefix("rmse, "),
            **people[both][["classic", "shrunk"]].corrwith(people["truth"]).add_prefix("r, "),
            **errors[both].abs().max().add_prefix("worst, "),
            "rmse of the others": (errors["shrunk"][~both] ** 2).mean() ** 0.5,
        }
    print(f"Ideal points in 20 samples of 1,000\n{pd.DataFrame(table).round(3).to_string()}")
    for method in ("classic", "shrunk"):
        fit = rj.aldrich_mckelvey(
            rj.datasets.anes1980_libcon(), self_placement="Self", method=method
        )
        points = fit.respondents["ideal_point"]
        print(f"1980, {method}: {points.count()} placed, {points.min():.2f} to {points.max():.2f}")


def order(rng):
    real = rj.datasets.anes1980_libcon().drop(columns="Self")
    tables = {
        "1980": real,
        "1980, twice over": pd.concat([real, real]),
        "simulated, 800 rows": placements(rng, 800, 1, 1, True)[0].drop(columns="Self"),
    }
    print("\nThe most that a stimulus moves over 20 orders of the rows, in two dimensions")
    for name, table in tables.items():
        for method in ("poole", "converged"):
            shuffled = (table.sample(frac=1, random_state=rng) for _ in range(20))
            fits = [rj.basic_space_transpose(each, 2, method=method) for each in shuffled]
            moved = np.ptp([fit.stimuli.abs() for fit in fits], axis=0).max()
            print(f"{name}, {method}: {moved:.2g}")


def two_errors(space, draws):
    """W's bootstrap errors (issues, dims), along the fit's axes and along each draw's own."""
    weights = space.issues.filter(regex=r"^w\d").to_numpy()
    drawn = space.bootstrap(draws).draws.to_numpy().reshape(-1, space.dims + 1, len(weights))
    drawn = drawn[:, 1:].mT
    axes = np.linalg.svd(drawn, full_matrices=False).Vh.mT
    deviations = drawn - weights
    return weights, [np.sqrt((each**2).mean(axis=0)) for each in (deviations, deviations @ axes)]


def coverage(population, draw, truth):
    """W is defined up to a rotation, or else by its own principal axes up to their signs."""
    covered = []
    for _ in range(SAMPLES):
        weights, errors = two_errors(rj.basic_space(draw(), 3, min_answers=8), DRAWS)
        outer, _, inner = np.linalg.svd(truth.T @ weights)
        targets = truth @ outer @ inner, truth * np.sign((truth * weights).sum(axis=0))
        covered.append([np.abs(weights - each) < 1.96 * se for each in targets for se in errors])
    names = [["up to rotation", "principal axes"], ["rankjax", "each draw's axes"]]
    table = pd.DataFrame(np.mean(covered, axis=(0, 2)), pd.MultiIndex.from_product(names))
    print(f"\nCoverage of 95% intervals for W: {population}")
    print(table.set_axis(["w1", "w2", "w3"], axis=1).round(3).to_string())


def bootstrap(rng):
    answers = rj.datasets.anes1980_issues()
    answers = answers[answers.count(axis=1) >= 8]
    space = rj.basic_space(answers, 3, min_answers=8)
    truth, errors = two_errors(space, 1000)
    print("\nPoole's printed errors of W over each kind: the least, the median and the most")
    for name, se in zip(("rankjax", "each draw's axes"), errors, strict=True):
        ratios = np.quantile(ISSUES[:, 6:] / se, [0, 0.5, 1], axis=0).T.round(2).tolist()
        print(f"{name}: {ratios}; root sum of squares {np.linalg.norm(se):.2f}")
    print(f"printed: root sum of squares {np.linalg.norm(ISSUES[:, 6:]):.2f}")

    def resampled():
        return answers.sample(frac=1, replace=True, random_state=rng)

    coverage("the 1980 respondents as the population", resampled, truth)

    def simulated(copies=1):
        gaps = np.tile(answers.isna(), (copies, 1))
        scores = rng.normal(size=(len(gaps), 3)) * np.sqrt(space.singular_values.values / 1270)
        return np.where(gaps, np.nan, scores @ truth.T + rng.normal(0, 1.2, gaps.shape))

    large = rj.basic_space(simulated(200), 3, min_answers=8).issues.filter(regex=r"^w\d")
    coverage("normal data with that fit's W, errors and gaps", simulated, large.values / 200**0.25)


if __name__ == "__main__":
    warnings.simplefilter("ignore", rj.DataWarning)
    studies = {"ideal-points": ideal_points, "order": order, "bootstrap": bootstrap}
    for name in sys.argv[1:] or studies:
        studies[name](np.random.default_rng(0))
