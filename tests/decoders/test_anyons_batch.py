from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_hdrg as hdrg
from gpu_hdrg.backends import lockstep
from gpu_hdrg.backends.cpu import CPU
from gpu_hdrg.decoders.anyons.journal import read_journal
from gpu_hdrg.noise.noise import Noise
from tests.decoders.test_non_abelian import HDRG
from tests.emulator.fake_cupy import Card
from tests.reference.non_abelian import Simulator, whole_paths
from tests.reference.shots import as_matrix, fault_ends, lattices

TORUS = hdrg.ToricCode(5, 3)


def shots_of(code, p, shots, seed=1):
    return hdrg.sample(code, p, shots, seed=seed, backend="cpu")[1]


def assert_fuses_as_with_charges(code, decoder, syndromes):
    simulator = Simulator(code, syndromes).run(decoder)
    np.testing.assert_array_equal(simulator.corrections, decoder.decode_batch(syndromes))
    return simulator


@given(lattices(largest=10, most_rounds=1), st.sampled_from([*HDRG, "abcb"]), st.integers(0, 999))
def test_it_makes_the_fusions_of_decode_batch_in_calls_that_share_no_anyon(code, name, seed):
    decoder, syndromes = hdrg.Decoder(code, name, p=0.13), shots_of(code, 0.13, 5, seed)
    calls = assert_fuses_as_with_charges(code, decoder, syndromes).calls
    ends, boundary = fault_ends(code), syndromes.shape[1]
    made = [[] for _ in syndromes]
    for moves in calls:
        touched = [*zip(moves.shot, moves.source, strict=True)]
        touched += [pair for pair in zip(moves.shot, moves.target, strict=True) if pair[1] >= 0]
        assert len(set(touched)) == len(touched) >= len(moves) > 0
        owners, faults, signs = moves.steps()
        for i in range(len(moves)):
            path = moves.path(i)
            assert (path[0], path[-1]) == (moves.source[i], moves.target[i])
            nodes = [check % (boundary + 1) for check in path]
            assert [sorted(nodes[k : k + 2]) for k in range(len(path) - 1)] == [
                ends[fault] for fault in faults[owners == i]
            ]
            edges = (2 * faults + (signs < 0))[owners == i].tolist()
            made[moves.shot[i]].append((nodes[0], nodes[-1], edges))
    for syndrome, own in zip(syndromes, made, strict=True):
        journal = read_journal(decoder._engines.preferred, syndrome.astype(np.int32))
        fusions = [fusion for iteration in journal for fusion in iteration.fusions]
        paths = whole_paths(code.graph.edges, fusions)
        expected = [(f.absorbed, f.survivor, e) for f, e in zip(fusions, paths, strict=True)]
        assert sorted(own) == sorted(expected)


def test_one_shot_is_told_the_same_moves_one_by_one():
    code = hdrg.PlanarCode(14, 5)
    decoder, syndromes = hdrg.Decoder(code, p=0.15), shots_of(code, 0.15, 1)
    calls = Simulator(code, syndromes).run(decoder).calls
    charges = syndromes[0].astype(int)

    def fuse(move):
        if move.target is not None:
            charges[move.target] += charges[move.source]
            return bool(charges[move.target] % 5 == 0)
        return None

    singly = decoder.decode_anyons(np.flatnonzero(charges), fuse)
    assert sorted([-1 if c is None else c for c in move.path] for move in singly) == sorted(
        moves.path(i) for moves in calls for i in range(len(moves))
    )


@pytest.mark.parametrize(
    ("code", "p"),
    [
        (hdrg.ToricCode(16, 7919), 0.24),  # its subgraphs go to PyMatching
        (as_matrix(hdrg.PlanarCode(7, 2)), 0.15),
        (hdrg.ToricCode(8, 3), np.geomspace(0.01, 0.3, 128)),
    ],
)
def test_hard_subgraphs_matrices_and_weights(code, p):
    assert_fuses_as_with_charges(code, hdrg.Decoder(code, p=p), shots_of(code, p, 20))


def test_shots_keep_their_numbers_across_the_groups_that_run_together(monkeypatch):
    monkeypatch.setattr(lockstep, "_MOST_SHOTS", 7)
    syndromes = shots_of(TORUS, 0.05, 30)
    calls = assert_fuses_as_with_charges(TORUS, hdrg.Decoder(TORUS, p=0.05), syndromes).calls
    assert {moves.shot.max() // 7 for moves in calls} == set(range(5))


def test_a_shot_that_outgrows_its_lists_is_not_asked_anything_twice(monkeypatch):
    code = hdrg.ToricCode(24, 7919)
    syndromes = shots_of(code, 0.5, 3)
    roomy = Simulator(code, syndromes).run(hdrg.Decoder(code, p=0.5))
    monkeypatch.setattr(Noise, "anyon_density", lambda *_: 0)
    monkeypatch.setattr("gpu_hdrg.backends.cpu.CPU.capacity_factors", {})
    decoder = hdrg.Decoder(code, p=0.5)
    assert Simulator(code, syndromes).run(decoder).heard() == roomy.heard()
    assert decoder._engines.hidden_on(CPU)._idle[0]._capacity_factor > 1


def test_paths_may_be_far_longer_than_the_anyons_are_many():
    code = hdrg.ToricCode(64, 3)
    syndromes = np.zeros((40, 64 * 64), int)
    syndromes[:, [0, 30 * 64 + 29]] = 1, 2
    simulator = assert_fuses_as_with_charges(code, hdrg.Decoder(code, p=0.01), syndromes)
    assert [len(moves.steps()[0]) for moves in simulator.calls] == [40 * 59]


def test_a_callback_and_other_threads_may_use_the_decoder_meanwhile():
    code = hdrg.ToricCode(10, 3)
    decoder, syndromes = hdrg.Decoder(code, p=0.12), shots_of(code, 0.12, 8)

    class Busy(Simulator):
        def __call__(self, moves):
            assert_fuses_as_with_charges(code, decoder, syndromes[::-1])
            return super().__call__(moves)

    with ThreadPoolExecutor(3) as threads:
        for simulator in threads.map(lambda _: Busy(code, syndromes).run(decoder), range(3)):
            np.testing.assert_array_equal(simulator.corrections, decoder.decode_batch(syndromes))


@pytest.mark.parametrize("name", [*HDRG, "abcb"])
def test_a_lone_anyon_on_a_torus_is_named_and_the_decoder_goes_on(name):
    decoder, occupied = hdrg.Decoder(TORUS, name, p=0.1), np.zeros((3, 25), bool)
    occupied[2, 7] = True
    with pytest.raises(ValueError, match="check 7 of shot 2 is not neutral"):
        decoder.decode_anyons_batch(occupied, lambda moves: np.ones(len(moves), bool))
    occupied[1:, [3, 20]] = True
    with pytest.raises(ValueError, match="of shot 1 is not neutral"):
        decoder.decode_anyons_batch(occupied[:2], lambda moves: np.zeros(len(moves), bool))
    assert_fuses_as_with_charges(TORUS, decoder, shots_of(TORUS, 0.1, 9))


@pytest.mark.parametrize(
    ("fuse", "error", "message"),
    [
        (lambda moves: None, ValueError, "answered None. Return a bool for each"),
        (lambda moves: True, ValueError, "answered True"),
        (lambda moves: moves.shot, ValueError, "answered int64 of shape"),
        (lambda moves: np.ones((len(moves), 1), bool), ValueError, r"shape \(\d+, 1\)"),
        (lambda moves: [True], ValueError, r"shape \(1,\)"),
        (lambda moves: [[True], []], ValueError, r"answered \[\[True\], \[\]\]"),
        (lambda moves: {}["mine"], KeyError, "mine"),
        (None, ValueError, "not a function"),
    ],
)
def test_a_bad_callback_stops_it_and_the_decoder_goes_on(fuse, error, message):
    decoder, syndromes = hdrg.Decoder(TORUS, p=0.1), shots_of(TORUS, 0.1, 9)
    with pytest.raises(error, match=message):
        decoder.decode_anyons_batch(syndromes != 0, fuse)
    assert_fuses_as_with_charges(TORUS, decoder, syndromes)


def test_what_is_not_a_batch_of_positions_is_refused():
    decoder = hdrg.Decoder(TORUS, p=0.1)
    with pytest.raises(ValueError, match=r"shot 1 has 2 at check 0.*syndromes != 0"):
        decoder.decode_anyons_batch([[0] * 25, [2] + [0] * 24], print)
    with pytest.raises(ValueError, match="24"):
        decoder.decode_anyons_batch(np.zeros((2, 24), bool), print)
    with pytest.raises(ValueError, match="bp reads charges"):
        hdrg.Decoder(TORUS, "bp", p=0.1).decode_anyons_batch(np.zeros((2, 25), bool), print)
    for shots in (0, 3):
        assert Simulator(TORUS, np.zeros((shots, 25))).run(decoder).calls == []


def test_a_gpu_makes_the_same_calls_though_it_has_fewer_teams_than_shots(any_gpu):
    code = hdrg.ToricCode(12, 7919)
    syndromes = shots_of(code, 0.24, 40)
    on_gpu, on_cpu = (hdrg.Decoder(code, p=0.24, backend=b) for b in ("cuda", "cpu"))
    heard = Simulator(code, syndromes).run(on_cpu).heard()
    assert Simulator(code, syndromes).run(on_gpu).heard() == heard


def test_a_gpu_whose_fusions_differ_is_refused_before_the_callback_hears_them(gpu, monkeypatch):
    gpu()
    decoder, simulator = hdrg.Decoder(TORUS, p=0.1, backend="cuda"), Simulator(TORUS, np.eye(25))
    download = type(decoder._engines.preferred.device).download

    def garbled(self, array, *more):
        values = download(self, array, *more)
        a_step = values.dtype == np.int32 and values.size == 2
        return values ^ np.int32([0, 1]) if a_step else values

    monkeypatch.setattr(type(decoder._engines.preferred.device), "download", garbled)
    with pytest.raises(RuntimeError, match="disagree on the fusions"):
        decoder.decode_anyons_batch([[1, 1] + [0] * 23], simulator)
    assert simulator.calls == []


@pytest.mark.parametrize("memory", [400_000, 90_000])
def test_a_gpu_with_memory_for_few_slots_makes_the_same_calls(memory, gpu):
    fake, code = gpu(Card(memory=memory)), hdrg.ToricCode(12, 7919)
    syndromes = shots_of(code, 0.24, 12)
    on_gpu, on_cpu = (hdrg.Decoder(code, p=0.24, backend=b) for b in ("cuda", "cpu"))
    heard = Simulator(code, syndromes).run(on_cpu).heard()
    assert Simulator(code, syndromes).run(on_gpu).heard() == heard
    assert fake.pool.refusals > 0


def test_a_stuck_shot_keeps_its_number_when_the_shots_go_in_parts(gpu):
    gpu(Card(memory=90_000))
    occupied = np.zeros((20, 25), bool)
    occupied[17, 3] = True
    with pytest.raises(ValueError, match="check 3 of shot 17 is not neutral"):
        hdrg.Decoder(TORUS, p=0.1, backend="cuda").decode_anyons_batch(occupied, print)


def test_a_finished_history_cannot_be_steered():
    decoder = hdrg.Decoder(hdrg.ToricCode(3, 3, rounds=2), p=0.1)
    with pytest.raises(ValueError, match="back in time"):
        decoder.decode_anyons_batch(np.zeros((1, 18), bool), print)
    with pytest.raises(ValueError, match="back in time"):
        decoder.decode_anyons([0, 9], print)
