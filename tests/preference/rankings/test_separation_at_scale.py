import numpy as np
import pandas as pd
import pytest

import rankjax as rj
from rankjax.inference import optimisers


@pytest.mark.parametrize("overlap", [False, True])
def test_lbfgs_tells_an_infinite_effect_from_a_large_one(monkeypatch, overlap):
    monkeypatch.setattr(optimisers, "suits_newton", lambda *_: False)
    x = np.linspace(-1, 1, 40)
    first = np.where(x > 0, 1, 2)
    if overlap:
        first[[19, 20]] = first[[20, 19]]
    data = rj.Rankings.from_ranks(pd.DataFrame({"a": first, "b": 3 - first, "x": x}), ["a", "b"])
    if overlap:
        assert 8 < rj.fit_plackett_luce(data, "x").params["x", "a"] < 50
    else:
        with pytest.raises(rj.DataError, match=r"\('x', 'a'\) have no finite estimate"):
            rj.fit_plackett_luce(data, "x")
