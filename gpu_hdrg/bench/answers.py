"""Gathers what a device answers for a point, so that two devices can be compared."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpu_hdrg.backends.cpu import CPU
from gpu_hdrg.backends.device import Device
from gpu_hdrg.codes.syndromes import shot_number
from gpu_hdrg.decoders.anyon_graphs import dense_distances
from gpu_hdrg.decoders.anyons.hidden import HiddenCharges
from gpu_hdrg.decoders.anyons.moves import Moves
from gpu_hdrg.decoders.engine import Engine, GapEngine
from gpu_hdrg.decoders.sampling import ErrorSampler
from gpu_hdrg.decoders.spec import DecoderSpec
from gpu_hdrg.experiments.memory import MemoryTask
from gpu_hdrg.experiments.on_codes import CodeTask
from gpu_hdrg.experiments.rare.chains import FLOCK, Chains, Walk
from gpu_hdrg.experiments.rare.experiment import RareTask
from gpu_hdrg.labels import QUDIT
from gpu_hdrg.noise.priors import Priors
from gpu_hdrg.problem.graph import Integers
from gpu_hdrg.results.tally import Tally
from gpu_hdrg.sweep.worker import Chunk, run_chunk

Answers = dict[str, Any]  # keyed by a description, which a `Disagreement` quotes
_SEED = 2


class Disagreement(Exception):
    """Raised when a GPU ran, but gave another answer than the CPU."""


def require_equal(found: Answers, expected: Answers) -> None:
    """Raises `Disagreement`, naming each answer that differs."""
    wrong = [name for name in expected if not np.array_equal(found[name], expected[name])]
    if wrong:
        raise Disagreement(f"the GPU differs from the CPU in: {', '.join(wrong)}")


def answers(device: Device, point: CodeTask, shots: int) -> Answers:
    """Returns every kind of result that the point's kernels give. All devices must agree."""
    if isinstance(point, RareTask):
        return {"weights of the chains": chain_weights(device, point, shots)}
    found = {"counts": sweep_counts(device, point, shots)} | _shot_by_shot(device, point, shots)
    if _can_steer(point):
        found["moves"] = steered_moves(device, point, shots)
    return found


def sweep_counts(device: Device, point: CodeTask, shots: int) -> Tally:
    """Returns what a sweep would store, without the time and the place."""
    tally = run_chunk(device, Chunk(point, 1, (range(shots),))).segments[0].tally
    return replace(tally, seconds=0.0, made_by=frozenset())


def _shot_by_shot(device: Device, point: CodeTask, shots: int) -> Answers:
    """Returns each shot's error and syndrome, and its decoding or its anyons' distances."""
    sampler = ErrorSampler(point.code, point.noise, _SEED, device)
    errors, syndromes, priors = sampler.draw_with_priors(range(shots))
    found: Answers = {"errors": errors, "syndromes": syndromes} | priors.given
    if not isinstance(point, MemoryTask):
        matrices = dense_distances(point.code, syndromes, device)
        return found | {"distances": np.concatenate([matrix.ravel() for matrix in matrices])}
    engine = point.decoder.engine(point.code, point.noise, device)
    found["corrections"], found["outcomes"] = engine.decode(syndromes, priors)
    if isinstance(engine, GapEngine):
        with device.lease(engine):
            predictions, found["confidence"] = engine.with_confidence(syndromes, priors, True)
            found["predictions"] = device.download(predictions)
    if priors.given:
        chances = np.random.default_rng(_SEED).random(errors.shape) ** 6
        for dtype in ("float32", "float64"):
            results = engine.decode(syndromes, priors._replace(p=chances.astype(dtype)))
            found[f"corrections by {dtype} priors"], found[f"outcomes by {dtype} priors"] = results
    if point.noise.shifts is not None and point.decoder.kind.weighs_values and priors.given:
        found["corrections by each value's chance"] = _by_values(engine, syndromes, priors)
    return found


def _by_values(engine: Engine, syndromes: Integers, priors: Priors) -> Integers:
    """Returns the corrections for random chances of each value."""
    code = engine.code
    chances = np.random.default_rng(_SEED).random((len(syndromes), code.num_faults, code.dim)) ** 6
    chances[..., 0] += 1
    own = priors._replace(p=chances).checked(shot_number).for_each_fault(code)
    return engine.decode(syndromes, own)[0]


def chain_weights(device: Device, point: RareTask, flocks: int) -> Any:
    """Returns how many errors each rare-event chain holds, after a few steps."""
    engine = point.decoder.engine(point.code, point.noise, device)
    with device.lease(engine):
        chains = Chains(Walk(engine, _SEED), 5 * np.arange(flocks), odds=0.3)
        chains.move(np.arange(FLOCK * flocks)[::-1], odds=0.2, steps=2)
        return chains.weights()


def steered_moves(device: Device, point: CodeTask, shots: int) -> Any:
    """Returns all that a simulator of hidden charges is told, call after call."""
    engine = DecoderSpec.parse(point.labels.decoder).clustering(point.code, point.noise, device)
    assert engine is not None
    syndromes = ErrorSampler(point.code, point.noise, _SEED, CPU).draw(range(shots))[1]
    charges = np.pad(syndromes.astype(np.int64), ((0, 0), (0, 1)))  # the last is the boundary's
    told: list[Any] = [[]]

    def fuse(moves: Moves) -> Any:
        told.extend([[len(moves.shot)], moves.shot, moves.source, moves.target, *moves.steps()])
        charges[moves.shot, moves.target] += charges[moves.shot, moves.source]
        return charges[moves.shot, moves.target] % point.code.dim == 0

    HiddenCharges(engine).decode_batch(syndromes != 0, fuse)
    return np.concatenate(told)


def _can_steer(point: CodeTask) -> bool:
    if not point.labels.decoder or point.noise.model != QUDIT or point.noise.p_erase:
        return False
    return not DecoderSpec.parse(point.labels.decoder).kind.reads_charges
