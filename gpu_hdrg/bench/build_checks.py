"""Compiles every build of the kernels on a GPU, and compares each with the CPU."""

from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

from gpu_hdrg.backends.cpu import CPU
from gpu_hdrg.backends.cuda import Cuda
from gpu_hdrg.backends.cuda_kernels import Build, ForcedShape, all_builds
from gpu_hdrg.backends.current_gpu import using_gpu
from gpu_hdrg.backends.workers import usable_cores
from gpu_hdrg.bench.answers import Disagreement, answers, require_equal
from gpu_hdrg.bench.battery import as_matrix, points_of, rare_point
from gpu_hdrg.bench.launch_log import logged_launches
from gpu_hdrg.codes.built_in import ColorCode
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.lattice import PlanarCode, ToricCode
from gpu_hdrg.decoders.spec import DecoderSpec, default_decoder
from gpu_hdrg.experiments.on_codes import CodeTask

_BUDGET = 3  # a launch ends after so many iterations of mwm, so nearly every shot pauses midway
_MOST_COMPILERS = 16  # each takes some hundred MB


class Scale(NamedTuple):
    """How large the checks are. The tests' emulator and compute-sanitizer take smaller ones."""

    L: int = 24
    shots: int = 128
    teams: int = 8
    team_sizes: tuple[int, ...] = (32, 64, 128, 256, 512, 1024)


def compile_build(gpu: Cuda, build: Build) -> str:
    """Waits for one build to compile, and returns its use of registers and stack, as text.

    The first call starts all builds, in parallel.
    """
    kernel, _ = _compilations(gpu)[build].result()
    with using_gpu(gpu.cupy, gpu.index):
        return f"{kernel.num_regs} registers, {kernel.local_size_bytes} bytes of stack"


@cache
def _compilations(gpu: Cuda) -> dict[Build, Future[tuple[Any, Any]]]:
    """Starts compiling every build in threads, and returns their futures.

    NVRTC runs without Python's lock. Threads also share one context, as processes would not.
    """

    def compile_there(build: Build) -> tuple[Any, Any]:
        with using_gpu(gpu.cupy, gpu.index):
            return gpu.kernels.compile(build)

    threads = ThreadPoolExecutor(min(usable_cores(), _MOST_COMPILERS))
    started = {build: threads.submit(compile_there, build) for build in all_builds()}
    threads.shutdown(wait=False)
    return started


def compare_build(gpu: Cuda, build: Build, scale: Scale) -> str:
    """Checks a build against the CPU, with each size of team that it allows.

    It runs on few teams, which often pause. Returns a summary for the report.
    """
    with using_gpu(gpu.cupy, gpu.index):
        largest = gpu.kernels.compile(build)[0].max_threads_per_block
    sizes = [threads for threads in scale.team_sizes if threads <= largest]
    expected = {point: answers(CPU, point, scale.shots) for point in points_for(build, scale.L)}
    launch_count = 0
    for threads in sizes:
        shape = ForcedShape(build.compact, threads, scale.teams, _BUDGET)
        with logged_launches(gpu) as launches:
            _compare_in_shape(gpu, shape, expected, scale.shots)
        own = [one for one in launches if one.build == build and one.threads == threads]
        if not own:
            raise RuntimeError(f"no shot ran in this build with teams of {threads} threads")
        launch_count += len(own)
    return (
        f"{scale.shots} shots on {scale.teams} teams of {sizes[0]} to {sizes[-1]} threads, "
        f"in {launch_count:,} launches"
    )


def _compare_in_shape(
    gpu: Cuda, shape: ForcedShape, expected: dict[CodeTask, Any], shots: int
) -> None:
    # A sweep keeps its engines by their device, so each shape needs a device of its own.
    device = gpu.served_by(None)
    gpu.kernels.forced_shape = shape
    try:
        for point, wanted in expected.items():
            require_equal(answers(device, point, shots), wanted)
    except Disagreement as error:
        raise Disagreement(f"with teams of {shape.threads} threads, {error}") from None
    finally:
        gpu.kernels.forced_shape = None


def points_for(build: Build, L: int) -> list[CodeTask]:
    """Returns points whose shots run in this build."""
    name = build.program.name
    if name == "walk":
        code = _code_for(build, L // 4 + 2, 3)
        return [replace(rare_point(), code=code, decoder=DecoderSpec.parse(default_decoder(code)))]
    both_matchings = ["mwm", "mwm:matching=greedy"]
    sweeps: dict[str, list[dict[str, Any]]] = {
        "mwm": [{"dim": 3, "p": 0.13}, {"dim": 7919, "p": 0.22, "decoder": both_matchings}],
        "weighted-mwm": [
            {"dim": 3, "p": 0.08, "p_erase": 0.15},
            {"dim": 7919, "p": 0.2, "p_erase": 0.02, "decoder": both_matchings},
        ],
        "bp": [{"dim": build.dim or 7, "p": 0.12, "decoder": "bp:ensemble=2"}],
        "bp-lsd": [
            {"dim": build.dim or 6, "p": 0.14, "L": L // 2},
            {"dim": build.dim or 5, "p": 0.005},
        ],
        "local-bp": [{"dim": build.dim or 5, "p": 0.015, "decoder": "bp"}],
        "list-bp": [{"dim": 101, "p": 0.25, "decoder": "bp", "L": L // 2 + 1}],
        "long-list-bp": [{"dim": 101, "p": 0.3, "decoder": "bp:spikes=64", "L": L // 4 + 2}],
        "plaquette-bp": [{"dim": build.dim or 5, "p": 0.12, "decoder": "bp:plaquettes=true"}],
        "logical-gap": [{"dim": 3, "p": 0.12, "decoder": "bp"}],
        "draw": [{"dim": 5, "p": 0.1, "p_erase": 0.1}],
        "history": [{"dim": 6, "p": 0.14, "model": "phi-lambda"}],
        "percolate": [{"dim": 3, "p": 0.2, "kind": ["subgraph", "syndrome"]}],
        "distances": [{"dim": 3, "p": 0.1, "kind": "subgraph"}],
    }
    any_other_decoder = [{"dim": 3, "p": 0.11, "decoder": [name, f"{name}:shortcuts=true"]}]
    chosen = sweeps.get(name, any_other_decoder)
    for sweep in chosen:
        sweep["code"] = _code_for(build, sweep.pop("L", L), sweep.pop("dim"))
    return list(points_of(chosen))


def _code_for(build: Build, L: int, dim: int) -> Code:
    if build.program.graph == "Torus":
        return ToricCode(L, dim)
    if build.program.graph == "Matrix":
        return ColorCode(L // 2 * 2 + 1, dim)
    plane = PlanarCode(L, dim)
    return plane if build.program.graph == "Lattice" else as_matrix(plane)
