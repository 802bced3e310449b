import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_hdrg as hdrg
from tests.reference.non_abelian import chances_of_a_phi
from tests.reference.shots import as_matrix, fails, fault_ends, lattices, syndromes_of

HDRG = [
    "mwm",
    "mwm:shortcuts=false",
    "bravyi-haah",
    "abcb:shortcuts=true",
    "diamonds",
    "diamonds:shortcuts=true",
]
# What revision 1 of the history counted: L, p, the seed, its shots and its failures.
REVISION_1 = [(4, 0.08, 3, 10_000, 940), (8, 0.14, 3, 6000, 1164), (32, 0.16, 3, 1500, 436)]


def simulate(code, decoder, syndrome, modulus):
    """Moves charges as the decoder says, telling it only whether each result is neutral."""
    charges, ends = syndrome.astype(int), fault_ends(code)
    correction = np.zeros(len(ends), int)

    def fuse(move):
        nodes = [len(charges) if check is None else check for check in move.path]
        assert (move.path[0], move.path[-1]) == (move.source, move.target)
        assert [sorted(step) for step in itertools.pairwise(nodes)] == [
            ends[f] for f in move.faults
        ]
        np.add.at(correction, list(move.faults), np.array(move.signs) * charges[move.source])
        moved, charges[move.source] = charges[move.source], 0
        if move.target is None:
            return True
        charges[move.target] += moved
        return charges[move.target] % modulus == 0

    decoder.decode_anyons(np.flatnonzero(syndrome % modulus), fuse)
    assert not (charges % modulus).any()
    return correction % code.dim


@given(lattices(largest=9, most_rounds=1), st.sampled_from(HDRG), st.integers(0, 999))
def test_positions_and_outcomes_alone_give_the_batched_correction(code, name, seed):
    syndrome = hdrg.sample(code, 0.12, 1, seed=seed)[1][0]
    decoder = hdrg.Decoder(code, name, p=0.12)
    np.testing.assert_array_equal(
        simulate(code, decoder, syndrome, code.dim), decoder.decode(syndrome)
    )


@given(lattices([6], largest=12, most_rounds=1), st.sampled_from(HDRG), st.integers(0, 999))
def test_the_decoder_never_looks_inside_a_phi(code, name, seed):
    syndromes = hdrg.sample(code, 0.16, 1, seed=seed, model="phi-lambda")[1]
    decoder = hdrg.Decoder(code, name, p=0.16, model="phi-lambda")
    phis = np.where(syndromes % 3, syndromes, 0).astype(np.int32)
    batched = decoder._engines.preferred.phi_stage.decode(phis)[0][0]
    np.testing.assert_array_equal(simulate(code, decoder, syndromes[0], 3), batched)
    for history in (True, False):
        whole = hdrg.Decoder(code, name, p=0.16, model="phi-lambda", history=history).decode(
            syndromes[0]
        )
        np.testing.assert_array_equal(syndromes_of(code, whole), syndromes[0])
        assert not ((whole - batched) % 3).any()  # the second stage moves only Λs


def test_a_simulator_that_contradicts_itself_gets_an_error():
    decoder = hdrg.Decoder(hdrg.ToricCode(5, 3), p=0.1)
    with pytest.raises(ValueError, match="nothing left to fuse with"):
        decoder.decode_anyons([1, 2, 9], lambda move: False)
    with pytest.raises(ValueError, match="answered None"):
        decoder.decode_anyons([1, 2], lambda move: None)
    with pytest.raises(ValueError, match="position 25"):
        decoder.decode_anyons([1, 25], lambda move: True)
    assert decoder.decode_anyons([], lambda move: True) == []


def every_error(faults, weight):
    for places in itertools.combinations(range(faults), weight):
        for values in itertools.product(range(1, 6), repeat=weight):
            error = np.zeros(faults, np.int16)
            error[list(places)] = values
            yield error


@pytest.mark.parametrize("history", [True, False])
@pytest.mark.parametrize(("L", "weight"), [(3, 1), (5, 1), (5, 2)])
def test_no_errors_below_half_the_distance_cause_a_failure(L, weight, history):
    code = hdrg.ToricCode(L, 6)
    decoder = hdrg.Decoder(code, p=0.01, model="phi-lambda", history=history)
    errors = np.array(list(every_error(2 * L * L, weight)))
    assert not fails(code, decoder, errors).any()


@pytest.mark.slow
@pytest.mark.parametrize("history", [True, False])
def test_a_sample_of_three_errors_is_corrected_at_L7(history):
    """Half of them lie in one row, where they are most dangerous."""
    generator = np.random.default_rng(1)
    errors = np.zeros((40_000, 98), np.int16)
    for i, error in enumerate(errors):
        error[generator.choice(7 if i % 2 else 98, 3, replace=False)] = generator.integers(1, 6, 3)
    code = hdrg.ToricCode(7, 6)
    assert not fails(
        code, hdrg.Decoder(code, p=0.01, model="phi-lambda", history=history), errors
    ).any()


@pytest.mark.parametrize(
    ("name", "rounds", "message"),
    [("bp", 1, "reads charges"), ("abcb-enhanced", 1, "reads charges"), ("mwm", 2, "noisy rounds")],
)
def test_what_phi_lambda_cannot_do_is_refused(name, rounds, message):
    with pytest.raises(ValueError, match=message):
        hdrg.Decoder(hdrg.ToricCode(4, 6, rounds), name, p=0.1, model="phi-lambda")


@pytest.mark.parametrize(
    "code", [hdrg.ToricCode(3, 6), hdrg.ToricCode(4, 6), as_matrix(hdrg.PlanarCode(5, 6))]
)
def test_the_history_is_a_prior_for_each_fault(code):
    engine = hdrg.Decoder(code, p=0.2, model="phi-lambda")._engines.preferred
    errors, syndromes = hdrg.sample(code, 0.2, 4, seed=1, model="phi-lambda")
    crossed = np.random.default_rng(1).random(errors.shape) < 0.3
    moved = (errors * crossed).astype(np.int32)
    found = engine._history.run(
        4,
        {"syndromes": syndromes, "phi_moves": moved, "phi_paths": crossed.view(np.uint8)},
        {"lambdas": (code.num_checks,), "lambda_priors": (code.num_faults,)},
    )
    np.testing.assert_array_equal(found["lambdas"], syndromes_of(code, errors - moved) == 3)
    chances = np.array([chances_of_a_phi(code, row) for row in crossed])
    assert set(chances.ravel()) == {0, 0.2, 0.6, 1}
    np.testing.assert_allclose(found["lambda_priors"], 1 / 9 + (0.5 - 1 / 9) * chances, rtol=1e-6)


def test_a_sweep_counts_the_shots_that_the_decoder_gets_wrong(here):
    code = hdrg.PlanarCode(7, 6)
    errors, _ = hdrg.sample(code, 0.16, 500, seed=1, model="phi-lambda")
    failed = fails(code, hdrg.Decoder(code, p=0.16, model="phi-lambda"), errors)
    (row,) = hdrg.run(code=code, model="phi-lambda", p=0.16, max_shots=500, seed=1, **here)
    assert row["errors"] == failed.sum() > 0


def test_on_a_gpu_no_shot_visits_the_host(gpu):
    fake, code, settings = gpu(), hdrg.ToricCode(8, 6), {"p": 0.14, "model": "phi-lambda"}
    syndromes = hdrg.sample(code, shots=100, seed=1, backend="cpu", **settings)[1]
    ours, cpu = (hdrg.Decoder(code, backend=backend, **settings) for backend in ("cuda", "cpu"))
    there = fake.asarray(syndromes)
    ours.decode_batch(there)  # its first shots are compared with the CPU's
    fake.copied.clear()
    corrections = ours.decode_batch(there)
    assert fake.copied["down"] < syndromes.size / 4  # the status of each launch
    np.testing.assert_array_equal(fake.asnumpy(corrections), cpu.decode_batch(syndromes))


@pytest.mark.parametrize(("L", "p", "seed", "shots", "before"), REVISION_1)
def test_it_fails_no_more_often_than_with_pymatching_for_the_lambdas(L, p, seed, shots, before):
    code = hdrg.ToricCode(L, 6)
    errors, _ = hdrg.sample(code, p, shots, seed=seed, model="phi-lambda")
    assert fails(code, hdrg.Decoder(code, p=p, model="phi-lambda"), errors).sum() <= before
