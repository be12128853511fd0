"""Does a careless class find those who fail an anchor question?

Reads ``identity_rankings.csv`` from the folder ``RANKJAX_DATA``.
"""

import os
import warnings
from pathlib import Path

import pandas as pd

import rankjax as rj


def main():
    frame = pd.read_csv(Path(os.environ["RANKJAX_DATA"]) / "identity_rankings.csv")
    frame["anchor_wrong"] = 1 - frame["anchor_correct"]
    anchor = frame.filter(regex="anchor_(household|neighborhood|city|state)")
    reversed_ = (anchor == [4, 3, 2, 1]).all(axis=1)
    print(f"Anchor: {frame['anchor_wrong'].mean() * 24 / 23:.1%} guess, counting all wrong answers")
    print(f"        {(frame['anchor_wrong'] & ~reversed_).mean() * 24 / 22:.1%}, without reversals")
    data = rj.Rankings.from_ranks(frame, items=["party", "religion", "gender", "race"])
    path = rj.select_classes(data, classes=3, model="plackett_luce", careless=True)
    print(path.table[["bic", "entropy", "careless_share"]].round(3))
    print(path.best.summary().split("\n\n")[0], path.best.class_means("anchor_wrong"), sep="\n")
    print(path.best.posterior["careless"].groupby(frame["anchor_correct"]).mean())


if __name__ == "__main__":
    warnings.simplefilter("ignore", rj.DataWarning)
    main()
