import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpu_hdrg as hdrg
from gpu_hdrg.backends.cpu import CPU
from gpu_hdrg.decoders.anyons.journal import read_journal
from gpu_hdrg.noise.priors import Priors
from tests.reference.mwm import DenseMwm, assert_follows
from tests.reference.shots import failures, fault_ends, lattices, syndromes_of

STEP, BETA = 4, 2.8  # so that a fault of length 5 is no longer taken as equal to one of 4
pytestmark = pytest.mark.filterwarnings("ignore:no charge is above", "ignore:no syndrome value")


def prior_of(lengths, dim):
    return (dim - 1) / (dim - 1 + np.exp(BETA * np.asarray(lengths, float) / STEP))


@st.composite
def random_graphs(draw):
    """With parallel faults, perhaps a boundary, and perhaps parts that are not connected."""
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    checks = draw(st.integers(2, 40))
    nodes = checks + draw(st.booleans())
    matrix = np.zeros((checks + 1, checks * draw(st.integers(1, 4))), int)
    for column in matrix.T:
        column[rng.choice(nodes, 2, replace=False)] = 1, -1
    return hdrg.Code.from_check_matrix(matrix[:-1], draw(st.sampled_from([2, 3, 4, 7919])))


def follow(code, lengths, error, by_shot=False, **options):
    """The kernel is given priors, and the plain version the lengths that they stand for."""
    syndrome, p = syndromes_of(code, error).astype(np.int32), prior_of(lengths, code.dim)
    if by_shot:
        engine = hdrg.Decoder(code, p=0.1, **options)._engines.on(
            CPU, Priors(p=np.zeros((0, code.num_faults)))
        )
        journal = read_journal(engine, code.graph.orient_syndromes(syndrome), double_priors=p[None])
    else:
        engine = hdrg.Decoder(code, p=p, **options)._engines.preferred
        journal = read_journal(engine, code.graph.orient_syndromes(syndrome))
    dense = DenseMwm(
        code,
        code.graph.orient_syndromes(syndrome),
        prior_of(STEP, code.dim),
        lengths=np.maximum(lengths, 1),
        step=STEP,
        **options,
    )
    if (lengths == 0).any():
        joins = journal.pop(0).fusions
        graph = nx.Graph(np.array(fault_ends(code))[lengths == 0].tolist())
        assert all(lengths[edge // 2] == 0 for fusion in joins for edge in fusion.edges)
        assert len(joins) == len(graph) - nx.number_connected_components(graph)
        dense.join(joins)
        dense.least = STEP if dense.shortcuts else 1
    assert_follows(journal, dense)


def random_lengths(rng, faults, longest, absent=0.0, erased=0.0):
    lengths = rng.integers(STEP, longest + 1, faults).astype(float)
    lengths[rng.random(faults) < absent] = math.inf
    lengths[rng.random(faults) < erased] = 0
    lengths[rng.choice(faults, 2, replace=False)] = STEP, longest
    return lengths


@settings(max_examples=300)
@given(
    code=st.one_of(random_graphs(), lattices(dims=(2, 3, 17, 7919), largest=8, most_rounds=2)),
    longest=st.sampled_from([5, 7, 12, 30]),
    absent=st.sampled_from([0, 0.2]),
    erased=st.sampled_from([0, 0, 0.15]),
    density=st.sampled_from([0.05, 0.15, 0.3]),
    shortcuts=st.booleans(),
    by_shot=st.booleans(),
    seed=st.integers(0, 999),
)
def test_distances_and_multiplicities_are_those_of_a_literal_dijkstra(
    code, longest, absent, erased, density, shortcuts, by_shot, seed
):
    rng = np.random.default_rng(seed)
    lengths = random_lengths(rng, code.check_matrix.shape[1], longest, absent, erased)
    error = hdrg.sample(code, density, 1, seed=seed)[0][0] * np.isfinite(lengths)
    follow(code, lengths, error, by_shot, shortcuts=shortcuts)


@pytest.mark.parametrize(
    ("dim", "density", "erased"), [(3, 0.14, 0), (7919, 0.24, 0), (7919, 0.06, 0.35)]
)
def test_long_searches_and_large_counts_are_those_of_a_literal_dijkstra(dim, density, erased):
    code, rng = hdrg.ToricCode(18, dim), np.random.default_rng(1)
    for error in hdrg.sample(code, density, 2, seed=1)[0]:
        follow(code, random_lengths(rng, 648, 6, erased=erased), error)


@settings(max_examples=60)
@given(
    code=lattices(largest=10), p=st.sampled_from([1e-9, 0.03, 0.2, 0.4]), shortcuts=st.booleans()
)
def test_equal_priors_give_the_unweighted_answers_however_they_come(code, p, shortcuts):
    errors, syndromes = hdrg.sample(code, 0.12, 20, seed=1)
    plain = hdrg.Decoder(code, p=p, shortcuts=shortcuts)
    by_fault = hdrg.Decoder(code, p=np.full(errors.shape[1], p), shortcuts=shortcuts)
    assert by_fault._engines.preferred._program == "mwm"
    for answers in (
        by_fault.decode_batch(syndromes),
        plain.decode_batch(syndromes, p=np.full(errors.shape, p)),
        plain.decode_batch(syndromes, erased=np.zeros(errors.shape, bool)),
    ):
        np.testing.assert_array_equal(answers, plain.decode_batch(syndromes))


def failure_counts(code, p, decoders, shots, p_measure=None):
    errors, syndromes = hdrg.sample(code, p, shots, p_measure=p_measure, seed=1)
    return [failures(code, errors, d.predict_batch(syndromes)).sum() for d in decoders]


def test_weights_halve_the_failures_where_rates_spread_widely():
    code, counts = hdrg.ToricCode(16, 3), []
    for seed in range(4):
        p = np.exp(np.random.default_rng(seed).uniform(np.log(0.002), np.log(0.4), 512))
        counts.append(
            failure_counts(code, p, [hdrg.Decoder(code, p=q) for q in (p, p.mean())], 4000)
        )
    weighted, unweighted = np.sum(counts, axis=0)
    assert unweighted > 50 and weighted <= unweighted / 2


def test_rates_that_hardly_differ_are_taken_as_equal():
    code = hdrg.ToricCode(12, 3)
    p = np.random.default_rng(1).uniform(0.095, 0.14, 288)
    syndromes = hdrg.sample(code, p, 200, seed=1)[1]
    np.testing.assert_array_equal(
        *(hdrg.Decoder(code, p=q).decode_batch(syndromes) for q in (p, p.max()))
    )


@pytest.mark.parametrize(("p", "p_measure"), [(0.05, 0.005), (0.012, 0.15)])
def test_weighing_by_p_measure_fails_less(p, p_measure):
    code = hdrg.ToricCode(6, 3, rounds=6)
    decoders = [hdrg.Decoder(code, p=p, p_measure=q) for q in (p_measure, p)]
    weighted, unweighted = failure_counts(code, p, decoders, 4000, p_measure)
    assert weighted < unweighted - 4 * math.sqrt(weighted + unweighted)


def test_a_callback_gets_weighted_moves_that_avoid_impossible_faults():
    code, rng = hdrg.ToricCode(8, 5), np.random.default_rng(1)
    p = prior_of(random_lengths(rng, 128, 9, absent=0.2, erased=0.05), 5)
    for charges in hdrg.sample(code, p, 20, seed=1)[1]:

        def fuse(move, charges=charges):
            assert p[list(move.faults)].all()
            charges[move.target] = (charges[move.target] + charges[move.source]) % 5
            charges[move.source] = 0
            return charges[move.target] == 0

        hdrg.Decoder(code, p=p).decode_anyons(np.flatnonzero(charges), fuse)
        assert not charges.any()
