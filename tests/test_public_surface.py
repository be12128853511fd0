"""A program written against a release must keep working, so the record may only grow."""

import itertools
import json

import pytest

import rankjax as rj
from tests import public_surface

RECORDED = json.loads(public_surface.RECORD.read_text())


@pytest.fixture(scope="module")
def current():
    return public_surface.describe()


def accepts_every_old_call(old, new):
    if old is None or new is None:
        return old == new
    positional = [[*itertools.takewhile(lambda each: each != "*", listed)] for listed in (old, new)]
    before, after = (dict(each.partition("=")[::2] for each in listed) for listed in (old, new))
    in_place = [[each.partition("=")[0] for each in listed] for listed in positional]
    kept = all(
        name in after and default in ("", after[name])
        for name, default in before.items()
        if name != "*"
    )
    optional = all(after[name] or name[0] in "*." for name in after.keys() - before.keys())
    return kept and optional and in_place[0] == in_place[1][: len(in_place[0])]


@pytest.mark.parametrize(
    ("new", "accepted"),
    [
        (["a", "b=1", "*", "c=2", "d=3"], True),
        (["a=0", "b=1", "c=2"], True),
        (["a", "b=1"], False),
        (["a", "*", "b=1", "c=2"], False),
        (["a", "b=5", "*", "c=2"], False),
        (["a", "b=1", "*", "c=2", "d"], False),
        (["a", "c=2", "b=1"], False),
    ],
)
def test_the_check_tells_widening_from_narrowing(new, accepted):
    assert accepts_every_old_call(["a", "b=1", "*", "c=2"], new) is accepted


def test_no_name_is_removed_or_narrowed(current):
    names = current["names"]
    broken = [
        name
        for name, old in RECORDED["names"].items()
        if name not in names or not accepts_every_old_call(old, names[name])
    ]
    assert broken == []


def test_no_flag_is_removed_or_narrowed(current):
    flags = current["flags"]
    broken = [
        flag for flag, old in RECORDED["flags"].items() if set(old) - set(flags.get(flag, ()))
    ]
    assert broken == []


def test_nothing_is_public_by_accident(current):
    new = [name for kind in current for name in current[kind] if name not in RECORDED[kind]]
    assert new == [], "Make these private, or record them: python -m tests.public_surface"


@pytest.mark.parametrize("answers", ["Ranking", "Pair"])
def test_released_results_keep_their_base_classes(answers):
    names = "Fit", "Mixture", "PatternFit", "PatternMixture", "RandomEffects"
    fit, mixture, pattern, both, effects = (getattr(rj.preference, answers + x) for x in names)
    assert issubclass(fit, rj.Estimate)
    assert all(issubclass(each, fit) for each in (mixture, pattern, effects))
    assert issubclass(both, mixture) and issubclass(both, pattern)
    assert issubclass(effects, rj.preference.RandomEffects)
