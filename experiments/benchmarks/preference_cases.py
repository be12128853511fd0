"""Pattern and Plackett–Luce models and their mixtures, against R prefmod and choix."""

import functools

import numpy as np
import pandas as pd
from harness import Case, python_peer, r_peer, reference_file

import rankjax as rj

PRINTED_TABLE_3 = {
    "1": [21293, 12494, 10252, 9792, 9544, 9387, 9302, 9277],
    "age + sex": [17815, 10731, 9056, 8836, 8729, 8667, 8636, 8623],
}
STARTS = 50  # as many as the paper ran


def _resampled(frame, seed, scale):
    if seed == 0 and scale == 1:
        return frame
    return frame.sample(len(frame) * scale, replace=True, random_state=seed, ignore_index=True)


def eurobarometer(seed, scale):
    return _resampled(pd.read_csv(reference_file("eurobarometer_55_2.csv")), seed, scale)


def ratings(seed, scale):
    return _resampled(pd.read_csv(reference_file("issp2000.csv")).iloc[:, :6], seed, scale)


def sushi(seed, scale):
    data = rj.read_rankings(reference_file("sushi.soc"))
    ranks = data.ranks.loc[data.index.repeat(data.weights.astype(int))].reset_index(drop=True)
    return _resampled(ranks, seed, scale)


def simulated(rows, items, **factors):
    def make(seed, scale):
        rng = np.random.default_rng(seed)
        utility = rng.gumbel(size=(rows * scale, items)) + np.linspace(0, 1.5, items)
        names = [f"item{at}" for at in range(items)]
        frame = pd.DataFrame(utility.argsort(axis=1).argsort(axis=1) + 1, columns=names)
        for name, count in factors.items():
            labels = np.array([f"{name}{level}" for level in range(count)], dtype=object)
            frame[name] = labels[rng.integers(count, size=len(frame))]
        return frame

    return make


def _first_six(frame):
    return rj.Rankings.from_ranks(frame, frame.columns[:6])


def _deviance(fit):
    estimates(fit)  # standard errors are part of the job
    return np.array([fit.deviance])


def fixed_effects(frame):
    fit = rj.fit_pattern(_first_six(frame), "age + sex")
    return _deviance(fit)


def table_3(frame):
    for formula, printed in PRINTED_TABLE_3.items():
        path = rj.select_classes(_first_six(frame), formula, 8, mixing="cell", strata="age + sex")
        if (path.table["deviance"] > np.add(printed, 1)).any():
            raise AssertionError(f"A deviance of {formula!r} is above the printed one.")


def random_starts(frame, classes, starts):
    options = {"mixing": "cell", "method": "random", "starts": starts}
    mix = rj.fit_mixture(_first_six(frame), "age + sex", classes, **options)
    return _deviance(mix)


_TERMS = "TV + RAD + NEWSP + SCIMAG + WWW"
_FORMULA = f"y ~ SEX:AGE4 + (SEX + AGE4):({_TERMS} + EDINST) - 1"


@functools.cache
def _prefmod_start(classes):
    job = f"fit <- pattnpml.fit({_FORMULA}, random = ~ {_TERMS} + EDINST, k = {classes}, "
    return r_peer("prefmod", {}, job + "design = euro55.2.des, seed = 1)", "fit$deviance")


def prefmod_starts(classes, times=1, compared=False):
    """One start on prefmod's own copy of the table. It may end at a local optimum."""

    def peer(_):
        seconds, deviance = _prefmod_start(classes)
        return seconds * times, deviance if compared else None

    return {"R prefmod": peer}


def gnm_fixed_effects(_):
    job = f"""fit <- gnm(y ~ ({_TERMS}) + ({_TERMS}):(SEX + AGE4), eliminate = SEX:AGE4,
                         family = poisson, data = euro55.2.des)"""
    return r_peer("prefmod", {}, job, "deviance(fit)")


def estimates(fit):
    return np.concatenate([fit.params, fit.se])


def prefmod(call):
    def peer(frame):
        answer = "c(fit$coefficients, sqrt(diag(solve(fit$result$hessian))))"
        return r_peer("prefmod", {"d": frame}, f"fit <- {call}", answer)

    return {"R prefmod": peer}


def choix_rankings(frame):
    orders = frame.to_numpy().argsort(axis=1).tolist()

    def job():
        import choix

        worths = choix.ilsr_rankings(frame.shape[1], orders)
        return (worths - worths[-1])[:-1]

    return python_peer("choix", job)


def plackett_luce(frame):
    return estimates(rj.fit_plackett_luce(rj.Rankings.from_ranks(frame)))[: frame.shape[1] - 1]


def reading_alone(frame):
    import tempfile

    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        frame.to_csv(file.name, index=False)
        return python_peer("pandas", lambda: pd.read_csv(file.name))[0], None


CASES = [
    Case(
        name="table-3",
        job="All 16 fits of the paper's Table 3, search included, against one six-class start",
        make=eurobarometer,
        run=table_3,
        peers=prefmod_starts(6),
        speedup=3,
        megabytes=1500,
        cold=True,
        warm=False,
    ),
    *(
        Case(
            name=f"{starts}-starts-{classes}-classes" if starts > 1 else f"start-{classes}-classes",
            job=f"Eurobarometer by cell, {classes} classes: a whole fit from "
            + (f"{starts} random starts" if starts > 1 else "one random start"),
            make=eurobarometer,
            run=functools.partial(random_starts, classes=classes, starts=starts),
            peers=prefmod_starts(classes, starts, compared=classes == 2 and starts > 1),
            tolerance=1e-4,
            speedup=2000,
            grows=False,
        )
        for classes in (2, 6)
        for starts in (1, STARTS)
    ),
    Case(
        name="fixed-effects",
        job="Eurobarometer, age + sex, no classes",
        make=eurobarometer,
        run=fixed_effects,
        peers={"R gnm": gnm_fixed_effects},
    ),
    Case(
        name="eight-items",
        job="Pattern model, 2,000 simulated rankings of 8 items",
        make=simulated(2_000, 8),
        run=lambda frame: estimates(rj.fit_pattern(rj.Rankings.from_ranks(frame))),
        peers=prefmod("pattR.fit(d, 8)"),
        tolerance=1e-3,  # prefmod stops early and differences its Hessian
        speedup=500,
    ),
    Case(
        name="sushi-classes",
        job="Four classes of the 5,000 sushi rankings of 10 items, search included",
        make=sushi,
        run=lambda frame: estimates(rj.fit_mixture(rj.Rankings.from_ranks(frame), classes=4)),
        seconds=10,
        cold=True,
    ),
    Case(
        name="test-classes",
        job="Bootstrap test of three classes against two: 199 draws, 2,000 rankings of six items",
        make=lambda seed, scale: rj.datasets.simulated_survey(2_000 * scale, seed=seed),
        run=lambda data: rj.test_classes(data, "age + sex", classes=3).simulated.to_numpy(),
        seconds=60,
        cold=True,
        warm=False,
        grows=False,
    ),
    Case(
        name="million-rankings",
        job="A million simulated rankings of 6 items with two factors, against reading their CSV",
        make=simulated(1_000_000, 6, age=4, sex=2),
        run=fixed_effects,
        peers={"pandas.read_csv": reading_alone},
        speedup=1,
    ),
    Case(
        name="ratings",
        job="ISSP 2000 ratings as orders with ties",
        make=ratings,
        run=lambda frame: estimates(rj.fit_pattern(rj.Rankings.from_ratings(frame))),
        peers=prefmod("pattL.fit(d, 6, undec = TRUE)"),
        tolerance=1e-3,
        speedup=50,
    ),
    Case(
        name="plackett-luce",
        job="Plackett–Luce model of the sushi rankings",
        make=sushi,
        run=plackett_luce,
        peers={"choix": choix_rankings},
        speedup=20,
    ),
]
