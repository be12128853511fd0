"""A result that is loaded with its user's family answers as it did before it was saved."""

import inspect

import pandas as pd
import pytest

import rankjax as rj
from tests.stored.cases import design, rankings
from tests.stored.later_cases import Sharpened


class Other(Sharpened):
    factor = 1.01

    def log_prob(self, utility, ranks, extra):
        return super().log_prob(self.factor * utility, ranks, extra)


class FarOther(Other):
    factor = 1.2  # at the maximum, 1% changes the log-likelihood by less than float32 allows for


def panel(**options):
    return rankings(respondent="street", **options)


def effects(data, **options):
    return rj.fit_random_effects(data, model=Sharpened(), covariance="diagonal", **options)


def classes(data, **options):
    return rj.fit_mixture(data, model=Sharpened(), starts=4, **options)


FITS = {
    "random effects": lambda: effects(panel(), draws=32),
    "random effects by a design": lambda: effects(rankings(), draws=32, design=design()),
    "random effects in float32": lambda: effects(panel(), draws=32, precision="float32"),
    "pooled by a design": lambda: rj.fit_model(rankings(), model=Sharpened(), design=design()),
    "classes": lambda: classes(rankings(weights="weight"), membership="sex", ridge=0.1),
    "classes of respondents": lambda: classes(panel(), careless=True, ridge=0.1),
    "class path": lambda: rj.select_classes(rankings(), classes=2, model=Sharpened(), starts=4),
}
CALLS = {
    "check": lambda fit: fit.check(draws=19),
    "score": lambda fit: fit.score(fit._study.data),
    "standard_errors": lambda fit: fit.standard_errors("sandwich"),
    "class_regression": lambda fit: fit.class_regression("sex"),
    "class_means": lambda fit: fit.class_means("age"),
}


def answer(result, name):
    """Return what an attribute or a method without arguments gives, or the refusal."""
    try:
        value = getattr(result, name)
        if name in CALLS:
            value = CALLS[name](result)
        elif callable(value):
            if any(p.default is p.empty for p in inspect.signature(value).parameters.values()):
                return None
            value = value()
    except rj.DataError as error:
        return str(error)
    return value.ranks if isinstance(value, rj.Rankings) else value


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::rankjax.DataWarning", "ignore::rankjax.ConvergenceWarning")
@pytest.mark.parametrize("kind", FITS)
def test_every_method_answers_as_before_and_another_family_is_refused(kind, tmp_path):
    fit, path = FITS[kind](), tmp_path / "fit.rankjax"
    rj.save(fit, path)
    with pytest.raises(rj.DataError, match="not the one that was fitted"):
        rj.load(path, model=FarOther() if "float32" in kind else Other())
    loaded = rj.load(path, model=Sharpened())
    for name in (each for each in dir(fit) if not each.startswith(("_", "plot"))):
        before, after = answer(fit, name), answer(loaded, name)
        if isinstance(before, pd.DataFrame | pd.Series):
            pd.testing.assert_frame_equal(pd.DataFrame(after), pd.DataFrame(before), obj=name)
        else:
            assert repr(after) == repr(before), name
