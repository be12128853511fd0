"""The call that a result remembers."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest

import rankjax as rj
from rankjax.recipes import recipe_of

RANKS = {"tea": [1, 2, 3, 1, 1], "juice": [2, 1, 2, 3, 2], "milk": [3, 3, 1, 2, 3]}


def test_signatures_and_the_line_of_a_warning_stay():
    assert next(iter(inspect.signature(rj.friedman).parameters)) == "frame"
    frame = pd.DataFrame(RANKS | {"tea": [1, 2, 3, 1, np.nan]})
    with pytest.warns(rj.DataWarning) as caught:
        line, test = inspect.currentframe().f_lineno, rj.friedman(frame, drop_incomplete=True)
    assert (caught[0].filename, caught[0].lineno) == (__file__, line)
    assert recipe_of(test).warnings == tuple(str(each.message) for each in caught)


def test_every_public_function_that_gives_a_result_is_recorded():
    functions = [name for name in rj.__all__ if inspect.isfunction(getattr(rj, name))]
    plain = {name for name in functions if not hasattr(getattr(rj, name), "__wrapped__")}
    assert plain <= {"anova", "build_model", "enable_compilation_cache", "load", "maximize", "save"}


@pytest.mark.parametrize("as_table", [dict, pd.DataFrame])
def test_answers_weights_and_labels_of_rows_are_not_kept(as_table):
    table = as_table(RANKS | {"secret": [71_001, 71_002, 71_003, 71_004, 71_005]})
    design = rj.Design(table, weights=[7.125] * 5, clusters=["Oslo", "Oslo", "Rome", "Bern", "Rom"])
    kept = repr(recipe_of(design.mean(["tea"])))
    assert "['tea']" in kept
    assert not [word for word in ("7100", "7.125", "Oslo") if word in kept]


def test_a_recipe_is_saved_and_pickled_but_a_changed_copy_has_none(tmp_path):
    data = rj.Rankings.from_ranks(pd.DataFrame(RANKS), items=pd.Index(list(RANKS)))
    assert recipe_of(data).code == "rj.Rankings.from_ranks(\0, items=['tea', 'juice', 'milk'])"
    rj.save(data, tmp_path / "data.rankjax")
    for copy in (rj.load(tmp_path / "data.rankjax"), pickle.loads(pickle.dumps(data))):
        assert recipe_of(copy) == recipe_of(data)
    assert recipe_of(data._take(np.arange(2))) is None


def test_a_long_chain_of_calls_is_cut():
    data = rj.Rankings.from_ranks(pd.DataFrame(RANKS))
    prices = pd.DataFrame({"item": list(RANKS), "price": [1, 2, 3]})
    for _ in range(45):
        data = data.with_attributes(prices)
    assert recipe_of(data).depth < 10
