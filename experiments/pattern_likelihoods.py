"""Measure the pattern model's swap and approximate likelihoods on simulated surveys.

    python experiments/pattern_likelihoods.py width
    python experiments/pattern_likelihoods.py bias

"width" sets the standard errors of swaps beside those of the approximate likelihood.
"bias" fits classes by the approximate likelihood, and compares its mean
scores with those of new and longer chains; where it can, also its estimates with the exact ones.
"""

import sys
import warnings
from pathlib import Path

import jax
import numpy as np

import rankjax as rj
from rankjax.kernels import rough_pattern
from rankjax.preference.families.pattern_corrections import simulated_means

sys.path.insert(0, str(Path(__file__).parent / "benchmarks"))
from workloads import CONTINUOUS, survey

SHAPES = [(30, "complete"), (30, "top 8"), (25, "ratings")]


def read(items, kind, classes=1, n=2000):
    frame, names = survey(items, kind, classes, n)
    if kind == "ratings":
        return rj.Rankings.from_ratings(frame, items=names, best="low")
    if kind == "top 8":
        frame[names] = frame[names].where(frame[names] <= 8)
    return rj.Rankings.from_ranks(frame, names, unranked="below")


def width():
    print("| Answers | Median | Largest |\n|---|---|---|")
    for items, kind in SHAPES:
        drawn = rj.fit_pattern(read(items, kind, n=1000), "age", likelihood="swap").simulate(seed=0)
        swap, best = (rj.fit_pattern(drawn, "age", likelihood=by) for by in ("swap", "approximate"))
        ratios = swap.se / best.se
        print(f"| {kind}, {items} items | {ratios.median():.2f} | {ratios.max():.2f} |", flush=True)


def score_bias(mix, levels):
    """The error of each class's mean scores, in standard errors of that class's observed means."""
    random, items = np.random.default_rng(1), len(mix.items)
    correction = mix._layout.component.data.rows[0].correction[0]
    people = mix._study.data.covariates.sample(256, random_state=1)
    lam = np.log(mix.worths(people)["worth"].to_numpy()).reshape(len(people), -1, items) / 2
    sizes = []
    for at, share in enumerate(mix.shares):
        theta = np.c_[lam[:, at], [mix.params["tie", ""]] * len(lam)] if levels else lam[:, at]

        def total(sites):
            own = np.repeat(correction, len(sites), axis=0)
            return rough_pattern.log_normaliser(sites, None, levels, own).sum()

        with jax.enable_x64():
            ours = np.asarray(jax.jit(jax.grad(total))(theta))
        means, deviations = (each[:, :items] for each in simulated_means(theta, levels, random))
        errors = deviations.mean(axis=0) / np.sqrt(share * mix.n_obs)
        sizes.append((ours[:, :items] - means).mean(axis=0) / errors)
    return np.abs(sizes)


def bias():
    print("| Three classes | Against | Bias in standard errors: mean | most | Log-likelihood |")
    print("|---|---|---|---|---|")
    for items, kind, levels in [(18, "complete", None), (25, "ratings", 5)]:
        mix = rj.fit_mixture(read(items, kind, 3), CONTINUOUS, classes=3)
        sizes = score_bias(mix, levels)
        cells = f"{sizes.mean():.2f} | {sizes.max():.2f} | ± {mix.loglik_error:.1f}"
        print(f"| {kind}, {items} items | new chains | {cells} |", flush=True)
    for items, kind in [(18, "complete"), (12, "ratings")]:
        data = read(items, kind, 3)
        ours, exact = (
            rj.fit_mixture(data, "sex", classes=3, likelihood=each)
            for each in ("approximate", "exact")
        )
        sizes = np.abs(ours.params - exact.params) / exact.se
        cells = f"{sizes.mean():.2f} | {sizes.max():.2f}"
        cells += f" | off by {ours.loglik - exact.loglik:.1f}, stated ± {ours.loglik_error:.1f}"
        worst = np.abs(ours.se / exact.se - 1).max()
        print(
            f"| {kind}, {items} items | exact fit | {cells}; errors within {worst:.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", rj.DataWarning)
    if sys.argv[1:2] not in (["width"], ["bias"]):
        sys.exit(__doc__)
    {"width": width, "bias": bias}[sys.argv[1]]()
