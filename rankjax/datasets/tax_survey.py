"""The tax preferences that Koch, Freeman and Lehnen analysed."""

import json
from importlib import resources

import pandas as pd

from rankjax.gsk import MeanRanks
from rankjax.recipes import recorded

_BY = ["ideology", "sex", "criticism"]


@recorded
def sers1() -> MeanRanks:
    """Return mean ranks of seven uses of tax money in 16 groups of United States adults.

    The items are education (ED), water and air pollution (PL), tax reduction (TR), anti-poverty
    programmes (PV), foreign aid (FA), a guaranteed minimum income (GI) and health care (HC).
    The groups cross ``ideology``, ``sex`` and ``criticism`` of tax policy.

    The data are from the Southeast Regional Survey I (1969), as printed in the appendix of
    G. G. Koch, J. L. Freeman and R. G. Lehnen (1975), *A general methodology for the analysis
    of ranked policy preference data*, Institute of Statistics Mimeo Series 1005, University of
    North Carolina. They come with the package. As in the paper, their tests are chi-squared.
    """
    text = resources.files("rankjax.datasets").joinpath("sers1.json").read_text(encoding="utf-8")
    published = json.loads(text)
    groups = pd.DataFrame(published["groups"])
    table = pd.DataFrame(groups["mean"].tolist(), columns=published["items"])
    for name in _BY:
        table[name] = pd.Categorical(groups[name], categories=groups[name].unique())
    return MeanRanks.from_summary(
        table, groups["cov"].tolist(), sizes=groups["size"], by=_BY, large_sample=True
    )
