"""`ml`: maximum likelihood on the planar code (Bravyi, Suchara and Vargo, 2014).

The errors that explain a syndrome are any one of them, plus the differences of a spin on each face.
The spin below the last row adds to the logical. boundary_state.py sums over the others.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpu_hdrg.arguments import whole_number
from gpu_hdrg.arrays import library_of
from gpu_hdrg.backends.auto import Cost
from gpu_hdrg.backends.batches import for_each_batch
from gpu_hdrg.backends.cpu import CPU
from gpu_hdrg.backends.device import Device
from gpu_hdrg.backends.kernel import Arrays
from gpu_hdrg.codes.code import Code, Floats
from gpu_hdrg.codes.graph import Integers
from gpu_hdrg.codes.lattice import PlanarCode
from gpu_hdrg.codes.noise import Noise
from gpu_hdrg.codes.priors import NO_PRIORS, Priors
from gpu_hdrg.decoders.belief import BP
from gpu_hdrg.decoders.boundary_state import Column, bonds_of, log_sums
from gpu_hdrg.decoders.host import Finisher, HostEngine
from gpu_hdrg.decoders.kind import DecoderKind, Option, Options, as_number, forbids
from gpu_hdrg.decoders.parity import LEAST_P

_MOST_CHI = 1024
_MOST_BYTES = 1 << 30  # of one shot
_CPU_BYTES, _CPU_SHOTS = 1 << 27, 128  # together. With fewer shots, NumPy's calls take the time.
_SMALLEST_PRIOR = 1e-30  # but for 0
# Where some odds are this far from even, rounding can swamp a shot that has many errors. Then the
# sums from the left and from the right differ, and the shot is summed with flatter priors.
_SAFE_ODDS, _FLATTEST_ODDS, _AGREEMENT = 1e-3, 1e-5, 0.1
_TIE = 1e-9
# A batch makes some 400 array calls for each check, however few shots it has. At 15 µs a call on a
# GPU, two batches in flight take as long as 800 shots do on a core.
_COST = Cost(anyon_seconds=0.0, check_seconds=1e-5, least_gpu_shots=1024)


class _Made(Finisher):
    def _correct(self, shots: Arrays) -> Integers:
        corrections: Integers = shots["corrections"]
        return corrections


class LikelihoodEngine(HostEngine):
    """Its correction is that of `bp`, moved to the likeliest logical value."""

    least_shots = _CPU_SHOTS // 2

    def __init__(self, code: Code, options: Options, noise: Noise, device: Device) -> None:
        super().__init__(_Made(code, noise), device)
        self._chi, self._bp = options["chi"], BP.build(code, BP.defaults, noise, device)
        priors = noise.priors(code)
        self._priors = priors if forbids(code, noise) else np.maximum(priors, LEAST_P)

    def likelihoods(self, syndromes: Integers, priors: Priors = NO_PRIORS) -> Floats:
        """Shots × logicals × dim."""
        self._bp.decode(syndromes, priors)  # which refuses a shot that its priors forbid
        return self._chances(syndromes, priors)

    def _begin(self, syndromes: Integers, priors: Priors) -> tuple[Arrays, Integers]:
        code, (corrections, outcomes) = self.code, self._bp.decode(syndromes, priors)
        chances, own = self._chances(syndromes, priors), self._finisher.logical_values(corrections)
        shifts = (chances + _TIE * (np.arange(code.dim) == own[..., None])).argmax(axis=2) - own
        halves = corrections.reshape(*own.shape, -1)
        halves[..., : code.L] = (halves[..., : code.L] + shifts[..., None]) % code.dim
        return {"corrections": halves.reshape(corrections.shape)}, outcomes

    def _spread(self, function: Callable[[Arrays], Integers], shots: Arrays) -> Integers:
        return function(shots)

    def _chances(self, syndromes: Integers, priors: Priors) -> Floats:
        """Under depolarizing noise, each half is a shot of its own."""
        L, dim, halves = self.code.L, self.code.dim, self.code._logical_count
        p = priors.of_shot(slice(None), self._priors, dim)
        p = np.broadcast_to(p, (len(syndromes), self.code._faults))
        p = p.reshape(halves * len(p), self.code._faults // halves)
        # One error that explains it takes each charge to the right.
        charges = syndromes.reshape(len(p), L, L - 1).astype(np.int64)
        across = np.pad(charges.cumsum(axis=2), ((0, 0), (0, 0), (1, 0))) % dim
        logs = self._sure_logs(across, np.where(p > 0, np.maximum(p, _SMALLEST_PRIOR), 0))
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        spins = (np.arange(dim) - across[:, :, -1].sum(axis=1, keepdims=True)) % dim
        chances: Floats = np.take_along_axis(weights / weights.sum(axis=1)[:, None], spins, axis=1)
        return chances.reshape(len(syndromes), halves, dim)

    def _sure_logs(self, across: Integers, p: Floats) -> Floats:
        dim = self.code.dim
        logs = self._logs(across, p, backwards=False)
        with np.errstate(divide="ignore", invalid="ignore"):
            log_odds = np.log(p / (dim - 1)) - np.log1p(-p)
            steep = (np.isfinite(log_odds) & (np.abs(log_odds) > -np.log(_SAFE_ODDS))).any(axis=1)
            other = self._logs(across[steep], p[steep], backwards=True)
            swamped = ~np.isfinite(logs.max(axis=1))
            swamped[steep] |= ~_agree(logs[steep], other)
        if swamped.any():
            flatter = _flattened(log_odds[swamped], dim)
            logs[swamped] = self._logs(across[swamped], flatter, backwards=False)
        if not np.isfinite(logs.max(axis=1)).all():
            raise RuntimeError(f"ml lost all of a shot's weight at chi {self._chi}. Raise chi.")
        return logs

    def _logs(self, across: Integers, p: Floats, backwards: bool) -> Floats:
        device, logs = self.device, np.empty((len(p), self.code.dim))
        if device.chosen_by_auto and len(p) * device.in_flight < _COST.least_gpu_shots:
            device = CPU
        size = _shot_bytes(self.code, self._chi)

        def work(batch: slice) -> None:
            with device.seat(self), np.errstate(divide="ignore"):
                errors, rates = device.upload(across[batch]), device.upload(p[batch])
                found = log_sums(_columns(self.code.dim, errors, rates, backwards), self._chi)
                logs[batch] = device.download(found)

        if device.backend == "cpu":
            step = min(max(_CPU_BYTES // size, 1), _CPU_SHOTS)
            for first in range(0, len(p), step):
                work(slice(first, first + step))
        else:
            for_each_batch(device, len(p), size // 4, work)
        return logs


def _columns(dim: int, across: Any, p: Any, backwards: bool) -> Iterator[Column]:
    xp, (shots, L, _) = library_of(p), across.shape
    p_across, p_down = (
        p[:, : L * L].reshape(shots, L, L),
        p[:, L * L :].reshape(shots, L - 1, L - 1),
    )
    # A fault is zero where its error is the spin on one side, less that on the other.
    differences = xp.asarray((np.arange(dim)[:, None] - np.arange(dim)) % dim)

    def tables(rates: Any, errors: Any) -> Any:
        rates = rates.swapaxes(0, 1)[:, :, None, None]
        return xp.ascontiguousarray(xp.where(differences != errors, rates / (dim - 1), 1 - rates))

    for x in range(L)[:: -1 if backwards else 1]:
        links = tables(p_across[:, :, x], across[:, :, x].swapaxes(0, 1)[:, :, None, None])
        between = x - backwards
        yield Column(links, tables(p_down[:, :, between], 0) if 0 <= between < L - 1 else None)


def _agree(logs: Floats, other: Floats) -> Any:
    """On the likeliest value's weight."""
    best = np.maximum(logs, other).argmax(axis=1)[:, None]
    return np.abs(np.take_along_axis(logs - other, best, axis=1))[:, 0] < _AGREEMENT


def _flattened(log_odds: Floats, dim: int) -> Floats:
    """The priors at a temperature where the median fault's are safe."""
    sizes = np.where(np.isfinite(log_odds), np.abs(log_odds), 0)
    power = np.minimum(-np.log(_SAFE_ODDS) / np.median(sizes, axis=1).clip(1e-9), 1)
    odds = np.exp(power[:, None] * log_odds).clip(_FLATTEST_ODDS, 1 / _FLATTEST_ODDS)
    p: Floats = (dim - 1) * odds / (1 + (dim - 1) * odds)
    return p


def _shot_bytes(code: Code, chi: int) -> int:
    """Two states and two lists of sides, and a column's tables while they are made."""
    bond = max(bonds_of(code.L, code.dim, chi))
    return 8 * code.L * code.dim * (5 * bond**2 + 5 * code.dim)


def _obstacle(code: Code, options: Options) -> str | None:
    if not isinstance(code, PlanarCode):
        return "sums over the faces of the planar code, and this is not one"
    if code._measures:
        return "takes one round of perfect measurements"
    if (size := _shot_bytes(code, options["chi"])) > _MOST_BYTES:
        return (
            f"would take {size / 2**30:,.1f} GiB of memory for a shot at dim {code.dim}, "
            f"L {code.L} and chi {options['chi']}, past its limit of {_MOST_BYTES >> 30} GiB"
        )
    return None


def _doubt(code: Code, options: Options) -> str | None:
    chi, dim = options["chi"], code.dim
    if chi > dim or (chi == dim and code.L < 4):
        return None
    return (
        f"chi {chi} is too small for dim {dim}: ml will be far from the optimum, and may fail more "
        f"often than bp. Give ml:chi={2 * dim}, or use bp."
    )


def _check_chi(name: str, value: Any) -> int:
    return whole_number(name, as_number(value, int), 1, _MOST_CHI)


ML = DecoderKind(
    name="ml",
    revision=1,
    options={"chi": Option(8, _check_chi)},
    build=LikelihoodEngine,
    obstacle=_obstacle,
    doubt=_doubt,
    cost=_COST,
    needs_p=True,
    uses_priors=True,
)
