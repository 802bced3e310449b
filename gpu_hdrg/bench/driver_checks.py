"""Checks the Python that drives a GPU: CuPy inputs, `ml`, steering, and too little memory."""

from typing import Any

import numpy as np

from gpu_hdrg.backends.cpu import CPU
from gpu_hdrg.backends.cuda import Cuda
from gpu_hdrg.backends.current_gpu import using_gpu
from gpu_hdrg.bench.answers import Answers, Disagreement, require_equal, steered_moves
from gpu_hdrg.bench.battery import as_matrix, points_of
from gpu_hdrg.bench.build_checks import Scale
from gpu_hdrg.bench.launch_log import logged_launches
from gpu_hdrg.bench.timing import SEED
from gpu_hdrg.codes.lattice import PlanarCode, ToricCode
from gpu_hdrg.decoders.decoder import Decoder, engines_of
from gpu_hdrg.decoders.sampling import sample

_SLOTS_IN_TIGHT_MEMORY = 4


def check_cupy_inputs(gpu: Cuda, scale: Scale) -> str:
    """Checks that CuPy syndromes of several types, priors and erasures give the CPU's answers."""
    cupy, found, expected = gpu.cupy, {}, {}
    torus = ToricCode(scale.L, 5)
    for name, code in (("mwm", torus), ("bp", as_matrix(torus))):
        _, syndromes, erased = sample(code, 0.1, scale.shots, seed=SEED, p_erase=0.1, backend="cpu")
        p = np.random.default_rng(SEED).uniform(0.01, 0.2, erased.shape).astype(np.float32)
        inputs: dict[str, dict[str, Any]] = {
            "int16": {"syndromes": syndromes},
            "negative int64": {"syndromes": np.where(syndromes == 4, -1, syndromes).astype("i8")},
            "float32": {"syndromes": syndromes.astype(np.float32)},
            "priors": {"syndromes": syndromes, "p": p, "erased": erased},
        }
        on_gpu, on_cpu = (Decoder(code, name, p=0.1, backend=where) for where in ("cuda", "cpu"))
        for kind, arrays in inputs.items():
            for call in ("decode_batch", "predict_batch"):
                with using_gpu(cupy, gpu.index):
                    result = getattr(on_gpu, call)(
                        **{k: cupy.asarray(v) for k, v in arrays.items()}
                    )
                    if not isinstance(result, cupy.ndarray):
                        raise TypeError(f"{call} answered a CuPy array with {type(result)}")
                    found[f"{call} of {name} on {kind}"] = cupy.asnumpy(result)
                expected[f"{call} of {name} on {kind}"] = getattr(on_cpu, call)(**arrays)
    require_equal(found, expected)
    return f"{len(found)} calls"


def check_likelihoods(_gpu: Cuda, scale: Scale) -> str:
    """Checks that `ml` gives the CPU's likelihoods.

    At this size it truncates nothing, so the two back ends differ only by rounding.
    """
    code = PlanarCode(5, 3)
    syndromes = sample(code, 0.15, scale.shots, seed=SEED, backend="cpu")[1]
    found, expected = (
        Decoder(code, "ml:chi=9", p=0.15, backend=backend).likelihoods(syndromes)
        for backend in ("cuda", "cpu")
    )
    gap = float(np.abs(found - expected).max())
    if not gap < 1e-9:
        raise Disagreement(f"a chance differs from the CPU's by {gap:.2g}")
    return f"the chances agree within {gap:.1g}"


def check_steering(gpu: Cuda, scale: Scale) -> str:
    """Checks that a simulator of hidden charges is told the same moves as on the CPU.

    That includes shots whose hard subgraphs go to the workers.
    """
    sweep = {"dim": [3, 7919], "L": scale.L, "p": 0.2, "decoder": ["mwm", "diamonds"]}
    points = list(points_of([sweep]))
    for point in points:
        name = f"moves of {point.labels.decoder} at dim {point.code.dim}"
        found, expected = (steered_moves(device, point, scale.shots) for device in (gpu, CPU))
        require_equal({name: found}, {name: expected})
    return f"{len(points)} batches of {scale.shots} shots"


def check_tight_memory(gpu: Cuda, scale: Scale) -> str:
    """Checks that calls succeed with memory for only a few shots, and use more once it is back."""
    (point,) = points_of([{"dim": 3, "L": scale.L, "p": 0.1}])
    syndromes = sample(point.code, 0.1, scale.shots, seed=SEED, backend="cpu")[1]
    on_gpu, on_cpu = (Decoder(point.code, p=0.1, backend=backend) for backend in ("cuda", "cpu"))
    expected: Answers = {
        "corrections": on_cpu.decode_batch(syndromes),
        "moves": steered_moves(CPU, point, scale.shots),
    }
    engine: Any = engines_of(on_gpu).preferred
    allowed = _SLOTS_IN_TIGHT_MEMORY * engine.kernel.launcher.slot_bytes
    with using_gpu(gpu.cupy, gpu.index):
        gpu.free_idle_scratch()
        pool = gpu.cupy.get_default_memory_pool()
        usual_limit = pool.get_limit()
        pool.set_limit(size=pool.total_bytes() + allowed)
        try:
            found = {"moves": steered_moves(gpu, point, scale.shots)}
            with logged_launches(gpu) as while_tight:
                found["corrections"] = on_gpu.decode_batch(syndromes)
        finally:
            pool.set_limit(size=usual_limit)
    require_equal(found, expected)
    with logged_launches(gpu) as afterwards:
        found["corrections"] = on_gpu.decode_batch(syndromes)
    require_equal(found, expected)
    few, many = (max(launch.teams for launch in log) for log in (while_tight, afterwards))
    if many <= few:
        raise RuntimeError(f"a batch still had only {many} teams after the limit was lifted")
    return f"{few} teams within {allowed / 1e6:.1f} MB, and {many} afterwards"
