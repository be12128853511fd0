"""The estimates of a survey design."""

import pandas as pd

import rankjax as rj
from experiments.calibration_cases import case, covers


@case("`Design.mean`", "200 rows, unequal weights", runs=500, rows=200)
def weighted(generator, rows):
    frame = pd.DataFrame({"y": generator.normal(size=rows), "w": generator.lognormal(0, 0.5, rows)})
    mean = rj.Design(frame, weights="w").mean("y")
    return {"mean": covers(mean.conf_int(), 0.0), "t test": mean.tidy()["pvalue"]}
