"""``rankjax demo``."""

import argparse

import rankjax as rj
from rankjax.cli.output import Output, captioned
from rankjax.cli.preferences import mixture_output

_FORMULA = "age + sex"
_CLASSES = 3


def demo(args: argparse.Namespace) -> Output:
    """Fit covariates and classes to a simulated survey."""
    data = rj.datasets.simulated_survey()
    reading = [
        f"This survey is simulated: {len(data):,} made-up residents rank {len(data.items)} "
        "priorities for their council.",
        f"The first answer is {data.in_words()}.",
    ]
    mixture = rj.fit_mixture(data, _FORMULA, classes=_CLASSES)
    worths = mixture.worths({"age": "35-54", "sex": "female"})["worth"].unstack("class")
    worths = worths.droplevel(["age", "sex"]).loc[data.items].add_prefix("class ")
    classes = (
        f"Class {number} ({share:.0%} of residents): "
        + " > ".join(worths[f"class {number}"].sort_values(ascending=False).index)
        for number, share in mixture.shares.items()
    )
    tests = (f"{term}: {mixture.test(term).pvalue:.1e}" for term in _FORMULA.split(" + "))
    output = mixture_output(mixture, reading)
    output.sections = [
        f"A pattern model with {_FORMULA} and {_CLASSES} latent classes "
        "orders them, for a woman aged 35-54:\n" + "\n".join(f"  {line}" for line in classes),
        captioned(
            "Her worths in each class (they sum to 1; more is preferred)",
            worths.rename_axis(index=None, columns=None),
        ),
        f"P-values of the covariates' effects on the worths: {', '.join(tests)}",
        f'For your own file: rankjax fit FILE --formula "{_FORMULA}" --classes 1:6',
    ]
    output.plots["classes-by-area"] = lambda: mixture.plot_mosaic("area")
    return output
