"""Rare failure rates of circuits, whose chains move mechanisms."""

import itertools

import numpy as np
import pytest

import gpu_hdrg as hdrg
from gpu_hdrg.bench.circuits import rotated_memory
from tests.reference.models import exact_distribution, plain_model

load = hdrg.Code.from_detector_error_model


def leading_order(code):
    """The failure rate from every two mechanisms, with every value, summed exactly."""
    model, dim, chances, rows, owners = code.opened.model, code.dim, [], [], []
    for i, (start, stop) in enumerate(itertools.pairwise(model.starts)):
        size = stop - start
        values = np.indices([dim] * size).reshape(size, -1).T if model.uniform else [[1] * size]
        effects, repeats = np.unique(
            values @ model.parts[start:stop].toarray() % dim, axis=0, return_counts=True
        )
        rows.append(effects)
        chances += list(model.chances[i] * repeats / len(values))
        owners += [i] * len(effects)
    # Equal effects are decoded once. A pair within one mechanism cannot happen.
    effects, which = np.unique(np.vstack(rows), axis=0, return_inverse=True)
    by_mechanism = np.zeros((len(model.chances), len(effects)))
    np.add.at(by_mechanism, (owners, which.ravel()), chances)
    totals = by_mechanism.sum(axis=0)
    pairs = np.outer(totals, totals) - by_mechanism.T @ by_mechanism
    first, second = np.triu_indices(len(effects))
    effects = effects.astype(np.uint8)
    detectors, truth = np.split((effects[first] + effects[second]) % dim, [model.detectors], axis=1)
    failed = (hdrg.Decoder(code).predict_batch(detectors) != truth).any(axis=1)
    return (pairs[first, second] * np.where(first == second, 0.5, 1))[failed].sum()


@pytest.mark.parametrize(
    "code",
    [
        pytest.param(load(rotated_memory(3, 1e-7), p=1e-7), id="stim"),
        pytest.param(hdrg.SurfaceCircuit(3, 2, 1e-7), id="dim 2", marks=pytest.mark.slow),
        pytest.param(hdrg.SurfaceCircuit(3, 3, 1e-7, 2), id="dim 3", marks=pytest.mark.slow),
    ],
)
def test_at_distance_3_the_rate_is_the_exact_leading_order(code, here):
    (row,) = hdrg.rare_events(code=code, precision=0.15, seed=1, **here)
    exact = leading_order(code)
    print(f"{row['rate']:.4g} [{row['rate_low']:.4g}, {row['rate_high']:.4g}], exactly {exact:.4g}")
    assert row["rate"] == pytest.approx(exact, rel=0.25) and row["lightest_failure"] == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"circuit": rotated_memory, "L": 5, "p": 0.0005},
        {"circuit": "surface", "dim": 3, "L": 5, "p": 0.0007},
        {"circuit": "surface", "dim": 4, "L": 3, "p": 0.00012, "basis": "X"},
    ],
)
def test_near_1e_5_the_rate_is_that_of_direct_shots(settings):
    (rare,) = hdrg.rare_events(**settings, seed=1)
    (direct,) = hdrg.run(**settings, max_errors=150, seed=1)
    print([(row["rate"], row["rate_low"], row["rate_high"]) for row in (rare, direct)])
    assert 3e-6 < direct["rate"] < 3e-5
    assert rare["rate"] == pytest.approx(direct["rate"], rel=0.35)


@pytest.mark.parametrize("dim", [2, 4])
def test_the_chains_keep_the_correlations(dim, here):
    """Each error of one chain comes with one of a second, which tells the decoder where it lies."""
    chain = [{0: -1, 6: 1}, {0: 1, 1: -1}, {1: 1, 2: -1}, {2: 1}]
    herald = [{3: 1}, {3: 1, 4: -1}, {4: 1, 5: -1}, {5: 1}]
    model = plain_model(
        dim, 6, 1, [(0.002, list(pair)) for pair in zip(chain, herald, strict=True)]
    )
    code, exact = load(model), exact_distribution(model).reshape(-1, dim)
    syndromes = np.array(list(itertools.product(range(dim), repeat=6)))
    exact[np.arange(len(exact)), hdrg.Decoder(code).predict_batch(syndromes)[:, 0]] = 0
    (row,) = hdrg.rare_events(code=code, precision=0.1, seed=1, **here)
    assert row["rate"] == pytest.approx(exact.sum(), rel=0.2)


@pytest.mark.parametrize(
    ("settings", "words"),
    [({"L": 25, "p": 0.001}, "108075 mechanisms, past the limit"), ({"L": 3, "p": 0}, "chance 0")],
)
def test_what_the_chains_cannot_take_is_refused(settings, words):
    with pytest.raises(ValueError, match=words):
        hdrg.rare_events(circuit="surface", dim=3, **settings)
