"""Do optimal scoring's 95% intervals cover when a predictor's level lies in few clusters?

python experiments/scoring_coverage.py

An island of a few villages is simulated beside a mainland of 40. It has no true effect.
"""

import warnings

import numpy as np
import pandas as pd

import rankjax as rj

SURVEYS, VILLAGE_SIZE = 400, 12


def covers(frame, design, rng):
    village, x = frame["village"], rng.normal(size=len(frame))
    latent = x + rng.normal(0, 0.5, village.max() + 1)[village] + rng.normal(size=len(frame))
    frame = frame.assign(x=x, answer=np.digitize(latent, [-0.7, 0.7]))
    fit = rj.optimal_scoring(frame, "answer ~ x + island", anchors=(0, 2), design=design)
    lower, upper = fit.conf_int().iloc[-1]
    return lower < 0 < upper


def main():
    warnings.simplefilter("ignore", rj.DataWarning)
    rng = np.random.default_rng(0)
    for few in (3, 5, 10):
        frame = pd.DataFrame({"village": np.repeat(np.arange(40 + few), VILLAGE_SIZE)})
        frame["island"] = frame["village"] < few
        design = rj.Design(frame, clusters="village")
        share = np.mean([covers(frame, design, rng) for _ in range(SURVEYS)])
        print(f"{few} villages: {share:.3f} of {SURVEYS} intervals cover")


if __name__ == "__main__":
    main()
