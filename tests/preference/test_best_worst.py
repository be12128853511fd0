import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rankjax as rj
from tests.kernels.test_best_worst_kernels import listed

# From R survival 3.5-3: the log-likelihood, then for abortion, biasmedia and corruption against
# taxes the estimates, their errors, and their errors clustered by respondent.
CLOGIT = {
    "sequential": (
        -10284.8282834781,
        [-0.16235088639, -1.287131255, -0.10870624944],
        [0.063341009448, 0.066257995172, 0.062577358415],
        [0.099483441254, 0.10255623591, 0.092241711927],
    ),
    "joint": (
        -10281.6212376778,
        [-0.13177280434, -1.1077395225, -0.093162633179],
        [0.053857381134, 0.057593079106, 0.053427294591],
        [0.084577763708, 0.09341388708, 0.078689688334],
    ),
    "marginal": (
        -11280.7177302899,
        [-0.17389960332, -1.3960220049, -0.12088302508],
        [0.061611030058, 0.063670315993, 0.060839150911],
        [0.11091733033, 0.11290907007, 0.1020783602],
    ),
}


@pytest.mark.parametrize("method", CLOGIT)
def test_the_issues_survey_matches_r(data_dir, method):
    data = rj.Rankings.from_best_worst(pd.read_csv(data_dir / "issues_best_worst.csv"))
    fit, (loglik, estimates, plain, clustered) = (
        rj.fit_best_worst(data, method=method),
        CLOGIT[method],
    )
    assert_allclose(fit.loglik, loglik, atol=1e-7, rtol=0)
    assert_allclose(fit.params[:3], estimates, atol=1e-8)
    assert_allclose(fit.standard_errors("hessian")[:3], plain, atol=1e-8)
    assert_allclose(fit.se[:3], clustered, atol=1e-8)


def ragged(size=80):
    """Simulated tasks of two to four items, some of which lack a pick."""
    frame = rj.datasets.simulated_tasks(size, 5)
    luck = np.random.default_rng(0).random((2, len(frame)))
    frame = frame[(luck[0] > 0.3) | (frame.choice != "neither")]
    sizes = frame.groupby(["respondent", "task"]).item.transform("size")
    side = np.where(frame.task % 2, "best", "worst")
    return frame, frame.assign(
        choice=frame.choice.mask(
            (sizes > 2) & (luck[1][frame.index] < 0.3) & (frame.choice == side)
        )
    )


def listed_loglik(method, params, frame):
    total = 0
    for _, task in frame.groupby(["respondent", "task"]):
        u, marks = task.item.map(params["Intercept"]).fillna(0).to_numpy(), task.choice.tolist()
        total += listed(
            method, u, *(marks.index(x) if x in marks else -1 for x in ("best", "worst"))
        )
    return total


@pytest.mark.parametrize("method", CLOGIT)
def test_tasks_of_different_sizes_and_missing_picks(method):
    for frame in ragged():
        fit = rj.fit_best_worst(rj.Rankings.from_best_worst(frame), method=method)
        assert_allclose(fit.loglik, listed_loglik(method, fit.params, frame))
