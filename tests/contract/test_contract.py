"""Each cell of the table is refused with its cause, or obeys the laws. All data are simulated.

To try any cell under all laws, call ``check(cell, range(len(LAWS)))``.
"""

import itertools
import multiprocessing
import re
import warnings
from concurrent.futures import ProcessPoolExecutor

import jax
import pytest

from tests.contract.answers import ITEMS
from tests.contract.cells import but, matching, pairwise_cover
from tests.contract.laws import LAWS, reference_order_and_units_change_nothing
from tests.contract.table import CAUTIONS, COSTLY, FACTORS, FITTED_ONCE, REFUSALS, SLOW, WARNINGS
from tests.contract.trial import Trial

QUICK = {factor: [name for name in own if name not in SLOW] for factor, own in FACTORS.items()}


def cases(factors, seed, most, done=(), marks=()):
    """Give each cell of a cover its laws.

    ``most[law.cost]`` is how many pooled cells, and how many of each other structure, try a law.
    """
    cells = pairwise_cover(factors, REFUSALS, COSTLY, seed, [case.values[0] for case in done])
    trials = {at: Trial(cell) for at, cell in enumerate(cells) if not matching(cell, REFUSALS)}
    laws = [[] for _ in cells]
    for (number, law), structure in itertools.product(enumerate(LAWS), factors["structure"]):
        own = [at for at, x in trials.items() if x.has(structure=structure) and law.applies(x)]
        own = [at for at in own if not (law.cost and FITTED_ONCE.holds(cells[at]))]
        own.sort(key=lambda at: len(laws[at]))  # so that the laws go round
        for at in own[: most[law.cost][structure in COSTLY]]:
            laws[at].append(number)
    return [
        pytest.param(cell, own, id="-".join(cell.values()), marks=marks)
        for cell, own in zip(cells, laws, strict=True)
    ]


ALL = None, None
DEFAULT = cases(QUICK, 0, [ALL, (None, 2), (5, 0), (0, 0)])
FURTHER = cases(FACTORS, 1, [ALL, ALL, (14, 2), (2, 1)], DEFAULT, pytest.mark.slow)
USUAL = {factor: next(iter(own)) for factor, own in FACTORS.items()}
# The cover has few cells of random effects, and none that all the laws speak of.
NAMED_EFFECTS = USUAL | {"structure": "random", "respondent": "named"}
FURTHER.append(pytest.param(NAMED_EFFECTS, range(len(LAWS)), id="random", marks=pytest.mark.slow))


def check(cell, laws):
    trial, faults = Trial(cell), []
    if causes := matching(cell, REFUSALS):
        words = "|".join(re.escape(rule.cause) for rule in causes)
        with pytest.raises(tuple({rule.error for rule in causes}), match=words):
            trial.refit(trial.frame)
        return
    assert sorted(trial.fit.items) == ITEMS
    for law in (LAWS[number] for number in laws if LAWS[number].applies(trial)):
        try:
            law.check(trial)
        except (Exception, pytest.fail.Exception) as error:
            faults.append(BaseExceptionGroup(law.check.__name__, [error]))
    if faults:
        raise BaseExceptionGroup("Broken laws", faults)


def _split_the_processor():
    jax.config.update("jax_num_cpu_devices", 2)
    jax.config.update("jax_numpy_rank_promotion", "raise")
    warnings.simplefilter("error")


@pytest.fixture(scope="module")
def two_devices():
    """A process of its own, since JAX counts its devices only once."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, _split_the_processor) as process:
        yield process


@pytest.mark.parametrize(("cell", "laws"), DEFAULT + FURTHER)
def test_cell(cell, laws, two_devices):
    if FACTORS["devices"][cell["devices"]] is None:
        check(cell, laws)
    else:
        two_devices.submit(check, cell, laws).result()


def test_degrees_of_freedom_on_the_edge_do_not_follow_the_reference_item():
    """In this cell one reference gives a parameter fewer than the design's, and another none."""
    own = {"answers": "subsets", "family": "swap", "respondent": "named", "design": "linearised"}
    reference_order_and_units_change_nothing(Trial(USUAL | own))


@pytest.mark.parametrize(("factors", "chosen"), [(QUICK, DEFAULT), (FACTORS, DEFAULT + FURTHER)])
def test_the_cover_holds_every_pair_of_members(factors, chosen):
    members = [(factor, name) for factor, own in factors.items() for name in own]
    wanted = {(a, b) for a, b in itertools.combinations(members, 2) if a[0] != b[0]}
    cells = [case.values[0].items() for case in chosen]
    assert {pair for cell in cells for pair in itertools.combinations(cell, 2)} == wanted


def test_every_law_is_tried_on_every_structure_that_it_speaks_of():
    cases = [case.values for case in DEFAULT + FURTHER]
    tried = {
        (number, cell["structure"])
        for cell, laws in cases
        for number in laws
        if LAWS[number].applies(Trial(cell))
    }
    assert len(tried) == len(LAWS) * len(FACTORS["structure"]) - 1  # random effects get no copies


def test_the_rules_name_only_members_of_the_table():
    for rule in REFUSALS + WARNINGS + CAUTIONS:
        for factor, own in rule.members.items():
            assert (own.names if isinstance(own, but) else own) <= FACTORS[factor].keys()
