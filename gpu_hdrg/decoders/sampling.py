"""Draws shots. Shot i depends on the seed, the code, the noise and i alone."""

from typing import Any, overload

import numpy as np

from gpu_hdrg.arguments import check_seed, fresh_seed, whole_number
from gpu_hdrg.backends.auto import Cost, DeviceChoice
from gpu_hdrg.backends.batches import for_each_batch
from gpu_hdrg.backends.device import Device
from gpu_hdrg.backends.kernel import Kernel
from gpu_hdrg.backends.memory import require_memory
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.model import ModelCode
from gpu_hdrg.labels import QUDIT
from gpu_hdrg.noise.noise import Noise, sampled_code
from gpu_hdrg.noise.priors import Priors
from gpu_hdrg.problem.graph import Integers

MAX_SHOTS = 2**53
# The host fills the dense arrays on either back end, so a GPU saves only the work of the errors.
_COST = Cost(anyon_seconds=3e-8, check_seconds=0.0)


def check_code(code: object) -> Code:
    if not isinstance(code, Code):
        raise ValueError(
            f"the code is a {type(code).__name__}. Pass a ToricCode or another built-in code, or "
            "the result of Code.from_check_matrix or Code.from_detector_error_model."
        )
    return code


class ErrorSampler:
    """Draws errors and their syndromes as full arrays, rescaled as engines take them."""

    def __init__(self, code: Code, noise: Noise, seed: int, device: Device) -> None:
        self._code, self._erases = code, noise.p_erase > 0
        fields = noise.sampling_fields(code, seed)
        self.kernel = Kernel(device, "draw", code.view, fields)

    def draw(self, numbers: Any) -> tuple[Integers, Integers]:
        """Returns the errors and syndromes of the numbered shots, perhaps in a narrow type."""
        return self.draw_with_priors(numbers)[:2]

    def draw_with_priors(self, numbers: Any) -> tuple[Integers, Integers, Priors]:
        """Returns what `draw` does, and the shots' erasures as `Priors`."""
        shapes = {
            "errors": (self._code.num_faults,),
            "sampled_syndromes": (self._code.num_checks,),
        }
        shapes |= {"sampled_erasures": shapes["errors"]} if self._erases else {}
        drawn = self.kernel.run(len(numbers), {"numbers": np.asarray(numbers, np.int64)}, shapes)
        return (
            drawn["errors"],
            drawn["sampled_syndromes"],
            Priors(erased=drawn.get("sampled_erasures")),
        )


@overload
def sample(
    code: Code,
    p: Any = ...,
    shots: int | None = ...,
    *,
    seed: int | np.random.Generator | None = ...,
    p_measure: Any = ...,
    p_erase: None = ...,
    shifts: Any = ...,
    model: str = ...,
    first_shot: int = ...,
    backend: str = ...,
) -> tuple[Integers, Integers]: ...


@overload
def sample(
    code: Code,
    p: Any = ...,
    shots: int | None = ...,
    *,
    seed: int | np.random.Generator | None = ...,
    p_measure: Any = ...,
    p_erase: float,
    shifts: Any = ...,
    model: str = ...,
    first_shot: int = ...,
    backend: str = ...,
) -> tuple[Integers, Integers, Any]: ...


def sample(
    code: Code,
    p: Any = None,
    shots: int | None = None,
    *,
    seed: int | np.random.Generator | None = None,
    p_measure: Any = None,
    p_erase: float | None = None,
    shifts: Any = None,
    model: str = QUDIT,
    first_shot: int = 0,
    backend: str = "auto",
) -> tuple[Any, ...]:
    """Returns errors (shots × faults) and their syndromes (shots × checks).

    Each data fault is wrong with probability `p`, and each measurement with `p_measure`, which
    defaults to `p`. Either may be an array, as for `Decoder`. If `p_erase` is given, each data
    fault is erased with that chance, and the mask of those (shots × faults) is a third result.
    A fault that errs takes each non-zero value alike, unless there are `shifts`, as for `Decoder`.

    The code of a detector error model needs no `p`. Its mechanisms are drawn, and each is written
    as the faults that it splits into.

    With the same seed, these are the shots that `run` decodes, from number `first_shot` on. A NumPy
    generator, such as an experiment's `rng`, gives a new seed at each call.

    Example:
        >>> errors, syndromes = hdrg.sample(hdrg.ToricCode(4, 3), p=0.1, shots=5, seed=1)
        >>> errors.shape, syndromes.shape
        ((5, 32), (5, 16))
    """
    code = sampled_code(check_code(code), model)
    if shots is None:
        raise ValueError("shots is missing. Give it by name, as in shots=1000.")
    if p is None and not isinstance(code, ModelCode):
        raise ValueError("p is missing. Give the error rate, as in p=0.1.")
    noise = Noise.on(code, p, p_measure, model, 0.0 if p_erase is None else p_erase, shifts)
    shots = whole_number("shots", shots, 0, MAX_SHOTS)
    first_shot = whole_number("first_shot", first_shot, 0, MAX_SHOTS)
    if isinstance(seed, np.random.Generator):
        seed = int(seed.integers(2**63))
    seed = fresh_seed() if seed is None else check_seed(seed)
    flags = 0 if p_erase is None else code.halves.single.num_faults
    width = code.num_faults + code.num_checks
    size = shots * (width * np.dtype(code.shot_dtype).itemsize + flags)
    require_memory(size, f"{shots} shots", "Draw them in parts, with first_shot.")
    anyons = noise.anyon_density(code) * code.num_checks
    device = DeviceChoice(backend).for_call(_COST, shots, code.num_checks, anyons)
    sampler = ErrorSampler(code, noise, seed, device)
    errors = np.empty((shots, code.num_faults), code.shot_dtype)
    syndromes = np.empty((shots, code.num_checks), code.shot_dtype)
    erased = np.zeros((shots, flags), bool)

    def draw(batch: slice) -> None:
        numbers = first_shot + np.arange(batch.start, batch.stop)
        values, charges, priors = sampler.draw_with_priors(numbers)
        errors[batch] = code.view.restore_faults(values)
        syndromes[batch] = code.view.restore_syndromes(charges)
        if priors.erased is not None:
            erased[batch, code.halves.in_both(np.arange(flags))] = priors.erased

    for_each_batch(device, shots, width, draw)
    return (errors, syndromes) if p_erase is None else (errors, syndromes, erased)
