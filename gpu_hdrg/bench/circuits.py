"""Benchmarks on Stim's rotated surface code, with circuit noise."""

import io
import logging
import re
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.sparse

from gpu_hdrg.bench.timing import SEED, Load, Ratio, race
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.model import NO_LABELS
from gpu_hdrg.codes.model_reading import code_from_text
from gpu_hdrg.codes.surface_circuit import SurfaceCircuit
from gpu_hdrg.decoders.decoder import Decoder
from gpu_hdrg.decoders.sampling import sample
from gpu_hdrg.problem.dem.stim_model import import_stim

_RATES = (
    *("after_clifford_depolarization", "before_round_data_depolarization"),
    *("before_measure_flip_probability", "after_reset_flip_probability"),
)


def rotated_memory(distance: int, p: float) -> Any:
    """Returns Stim's memory circuit, with `distance` rounds and all four noise rates at p."""
    return import_stim("this benchmark").Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=distance,
        rounds=distance,
        **dict.fromkeys(_RATES, p),
    )


def circuits() -> Iterator[Ratio]:
    """Times `mwm` and `bp` against PyMatching on a circuit, and the loading of its model."""
    import pymatching

    if find_spec("stim") is None:
        logging.getLogger("gpu_hdrg").warning("circuits is left out, as Stim is not installed")
        return
    circuit = rotated_memory(9, 0.005)
    model = circuit.detector_error_model(decompose_errors=True)
    shots = circuit.compile_detector_sampler(seed=SEED).sample(4000)
    code, matching = Code.from_detector_error_model(model), pymatching.Matching(model)
    mwm = Decoder(code, "mwm", backend="cpu")

    def load(decode: Callable[[Any], Any]) -> Load:
        return Load(partial(decode, shots), len(shots))

    peer, ours, whole = race(
        *map(load, (matching.decode_batch, mwm.predict_batch, mwm.decode_batch))
    )
    yield Ratio("mwm : PyMatching, circuit of distance 9", ours, peer, "µs/shot", 1)
    yield Ratio("mwm with whole corrections : PyMatching", whole, peer, "µs/shot")
    if tuple(map(int, pymatching.__version__.split(".")[:2])) >= (2, 3):
        yield _against_correlated_matching(9, 0.005, 1000)
        yield _against_correlated_matching(7, 0.001, 20_000)
    yield from _confidence()
    for suffix in ("dem", "qdem"):
        large, small = race(*(_loading(distance, suffix) for distance in (25, 9)), laps=2)
        yield Ratio(f"loading a .{suffix} file, distance 25 : 9", large, small, "µs/line", 1.5)
    large, small = race(_building(25), _building(9), laps=2)
    yield Ratio("building a SurfaceCircuit, distance 25 : 9", large, small, "µs/mechanism", 1.5)


def _against_correlated_matching(distance: int, p: float, count: int) -> Ratio:
    import pymatching

    circuit = rotated_memory(distance, p)
    model = circuit.detector_error_model(decompose_errors=True)
    shots = circuit.compile_detector_sampler(seed=SEED).sample(count)
    bp = Decoder(Code.from_detector_error_model(model), "bp", backend="cpu")
    matching = pymatching.Matching.from_detector_error_model(model, enable_correlations=True)
    ours, peer = race(
        Load(partial(bp.predict_batch, shots), count),
        Load(partial(matching.decode_batch, shots, enable_correlations=True), count),
    )
    what = f"bp : correlated PyMatching, distance {distance}, p = {p}"
    return Ratio(what, ours, peer, "µs/shot", 4)


def _building(distance: int) -> Load:
    """Returns the work of building the built-in circuit's model, at dim 3."""
    build = partial(SurfaceCircuit, distance, 3, 0.005)
    return Load(build, len(build().opened.model.chances))


def _confidence() -> Iterator[Ratio]:
    """Times each decoder's confidence, and counts the failures that post-selection leaves."""
    circuit = rotated_memory(5, 0.005)
    code = Code.from_detector_error_model(circuit)
    errors, syndromes = sample(code, shots=30_000, seed=SEED, backend="cpu")
    truth = (errors @ code.logicals.T % 2)[:, 0]

    def failures_left(predicted: Any, gaps: Any) -> int:
        surest = np.argsort(gaps, kind="stable")[len(gaps) // 10 :]
        return int((predicted != truth)[surest].sum())

    left_by_peer = failures_left(*complementary_gaps(code, syndromes))
    for name, timed in (("bp", 2000), ("bp-lsd", 500)):
        decode = Decoder(code, name, backend="cpu").predict_batch
        predicted, gaps = decode(syndromes, return_confidence=True)
        left = failures_left(predicted[:, 0], gaps)
        yield Ratio(
            f"{name} : PyMatching's gap, without the least sure tenth",
            left,
            left_by_peer,
            "failures",
            1,
        )
        ours, plain = race(
            Load(partial(decode, syndromes[:timed], return_confidence=True), timed),
            Load(partial(decode, syndromes[:timed]), timed),
        )
        yield Ratio(f"{name} with confidence : without, distance 5", ours, plain, "µs/shot", 3)


def complementary_gaps(code: Code, syndromes: Any) -> tuple[Any, Any]:
    """Returns PyMatching's predictions and gaps, for a model with one observable at its boundary.

    The observable becomes one more check, and each shot is matched with both of its values.
    """
    import pymatching

    assert code.priors is not None
    checks = scipy.sparse.csc_matrix(scipy.sparse.vstack([code.check_matrix, code.logicals]))
    matching = pymatching.Matching(checks, weights=np.log(1 / code.priors - 1))
    even, odd = (
        matching.decode_batch(
            np.pad(syndromes, ((0, 0), (0, 1)), constant_values=bit).astype(np.uint8),
            return_weights=True,
        )[1]
        for bit in (0, 1)
    )
    return odd < even, np.abs(even - odd)


def _loading(distance: int, suffix: str) -> Load:
    """Returns the work of reading a model and building its decoder.

    The model is flattened, so that no repeat block saves work.
    """
    model = rotated_memory(distance, 0.005).detector_error_model(decompose_errors=True)
    lines = [line for line in str(model.flattened()).splitlines() if line.startswith("error")]
    if suffix == "qdem":
        header = ["DIMENSION 2", f"DETECTORS {model.num_detectors}", "OBSERVABLES 1"]
        text = re.sub(r"[DL]\d+", r"\g<0>=1", "\n".join(lines))
        lines = header + text.replace("error", "ERROR").replace("^", "|").splitlines()
    content = "\n".join(lines).encode()
    return Load(
        lambda: Decoder(
            code_from_text(io.BytesIO(content), suffix, NO_LABELS), "mwm", backend="cpu"
        ),
        len(lines),
    )
