"""The transposed basic space and Aldrich–McKelvey scaling."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rankjax as rj


def test_transpose_approaches_the_svd_of_centred_rows(placements):
    fit = rj.basic_space_transpose(placements, dims=2)
    _, singular, vectors = np.linalg.svd(placements.sub(placements.mean(axis=1), axis=0), False)
    assert_allclose(fit.singular_values, singular[:2], rtol=1e-8)
    assert_allclose(np.abs(vectors[:2] @ fit.stimuli), np.eye(2), atol=1e-6)
    assert fit.stimuli["dim1"].is_monotonic_increasing
    people = fit.respondents
    rebuilt = people[["c"]].to_numpy() + people[["w1", "w2"]].to_numpy() @ fit.coordinates.T
    assert_allclose(rebuilt, fit.predict())
    assert_allclose(people["r2"], placements.corrwith(fit.predict(), axis=1) ** 2)


def test_transpose_weights_count_rows(placements):
    gappy = placements.mask(np.eye(12, 6, dtype=bool)[np.arange(800) % 12])
    counts = 1 + (np.arange(800) < 150)
    weighted = rj.basic_space_transpose(gappy, dims=2, weights=counts)
    repeated = rj.basic_space_transpose(gappy.loc[gappy.index.repeat(counts)], dims=2)
    assert_allclose(weighted.stimuli, repeated.stimuli, atol=1e-6)
    assert_allclose(weighted.fit_table, repeated.fit_table, rtol=1e-8)


@pytest.mark.slow
def test_transpose_has_no_cap_on_respondents(placements):
    many = rj.basic_space_transpose(pd.concat([placements] * 25), dims=1)
    few = rj.basic_space_transpose(placements, dims=2)[1]
    assert many.n_obs == 20_000
    assert_allclose(many.stimuli, few.stimuli, atol=1e-7)


@pytest.mark.slow
def test_transpose_under_a_design(placements, cuda_programs):
    clusters = np.arange(800) % 5
    design = rj.Design(placements, clusters=clusters)
    fit = pickle.loads(pickle.dumps(rj.basic_space_transpose(placements, dims=2, design=design)))
    assert cuda_programs[0] == "fit_every_size" and "refit" in cuda_programs
    replicates = []
    for at in range(5):
        stimuli = rj.basic_space_transpose(placements, 2, weights=1 * (clusters != at)).stimuli
        outer, _, inner = np.linalg.svd(stimuli.T @ fit.stimuli)
        replicates.append((stimuli.to_numpy() @ outer @ inner).T.ravel())
    assert_allclose(fit.se, np.sqrt(4 * np.var(replicates, axis=0)), atol=1e-6)
    fit.plot().savefig(io.BytesIO(), dpi=30)


def test_aldrich_mckelvey_solves_the_original_eigenproblem(placements, cuda_programs):
    fit = rj.aldrich_mckelvey(placements.assign(me=5.0), self_placement="me")
    designs = [np.c_[np.ones(6), row] for row in placements.to_numpy()]
    vector = np.linalg.eigh(sum(x @ np.linalg.pinv(x) for x in designs))[1][:, -2]
    assert_allclose(fit.stimuli, vector * np.sign(vector[-1]), atol=1e-10)
    lines = np.array([np.linalg.lstsq(x, fit.stimuli)[0] for x in designs])
    perceived = np.mean([x @ line for x, line in zip(designs, lines, strict=True)], axis=0)
    lines /= np.linalg.norm(perceived)
    assert_allclose(fit.respondents[["intercept", "weight"]], lines, atol=1e-10)
    assert_allclose(fit.respondents["ideal_point"], lines @ [1, 5], atol=1e-10)
    assert fit.n_negative == (lines[:, 1] < 0).sum() and cuda_programs == ["fit_placements"]
    assert "&lt;b&gt;" in pickle.loads(pickle.dumps(fit))._repr_html_()
    fit.plot().savefig(io.BytesIO(), dpi=30)


def test_aldrich_mckelvey_errors_agree_three_ways(placements):
    design = rj.Design(placements, weights=np.full(800, 30.0))
    linearised = rj.aldrich_mckelvey(placements, design=design).se
    jackknife = rj.aldrich_mckelvey(placements, design=design.replicate("jackknife")).se
    assert_allclose(linearised, jackknife, rtol=0.01)
    assert_allclose(rj.aldrich_mckelvey(placements).bootstrap(1000).se, linearised, rtol=0.1)


def test_aldrich_mckelvey_in_float32_takes_one_program(placements, compilations):
    with compilations() as names:
        for _ in range(2):
            single = rj.aldrich_mckelvey(placements, precision="float32")
    assert len(names) == 1
    assert_allclose(single.stimuli, rj.aldrich_mckelvey(placements).stimuli, atol=1e-5)


def test_left_against_the_scale_is_warned_of(placements):
    with pytest.warns(rj.DataWarning, match="against the answers' own scale"):
        assert rj.aldrich_mckelvey(placements, left="f").stimuli["f"] < 0


def test_bad_input(placements):
    with pytest.raises(rj.DataError, match="3 or more columns"):
        rj.aldrich_mckelvey(placements[["b", "c", "d"]], self_placement="b")
    with pytest.raises(rj.DataError, match="800 gave one value throughout"):
        rj.aldrich_mckelvey(placements * 0)
    with pytest.raises(rj.DataError, match="'c' has no answers"):
        rj.aldrich_mckelvey(placements.assign(c=9), missing=9)
    with pytest.raises(rj.DataError, match="at most 4"):
        rj.basic_space_transpose(placements, dims=5)
    with pytest.raises(rj.DataError, match="'shrunk' is not known"):
        rj.basic_space_transpose(placements, method="shrunk")


def test_a_column_passed_as_the_weights_is_not_a_stimulus(placements):
    counted = placements.assign(n=1 + (np.arange(800) < 150))
    fit = rj.aldrich_mckelvey(counted, weights=counted["n"])
    assert fit.stimuli.equals(rj.aldrich_mckelvey(counted, weights="n").stimuli)
