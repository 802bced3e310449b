"""`ml`: maximum likelihood on the planar code (Bravyi, Suchara and Vargo, 2014).

It sums the chances of all the errors that explain a syndrome, by their logical class. A class is a
logical value, or under depolarizing noise a pair of them. one_half.py and both_halves.py write that
as a sum over spins, and boundary_state.py takes it. This file chooses how finely.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpu_hdrg.arguments import whole_number
from gpu_hdrg.arrays import to_host
from gpu_hdrg.backends.auto import Cost
from gpu_hdrg.backends.batches import for_each_batch
from gpu_hdrg.backends.cpu import CPU
from gpu_hdrg.backends.device import Device
from gpu_hdrg.backends.kernel import Arrays
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.lattice import PlanarCode
from gpu_hdrg.decoders.bp.belief import BP
from gpu_hdrg.decoders.host import Finisher, HostEngine
from gpu_hdrg.decoders.kind import DecoderKind, Option, Options, as_number, zero_priors_forbid
from gpu_hdrg.decoders.ml.both_halves import columns_of_both_halves
from gpu_hdrg.decoders.ml.boundary_state import bonds_of, log_sums
from gpu_hdrg.decoders.ml.one_half import columns_of_one_half
from gpu_hdrg.decoders.parity import LEAST_P
from gpu_hdrg.noise.noise import Noise
from gpu_hdrg.noise.priors import NO_PRIORS, Priors
from gpu_hdrg.problem.graph import Floats, Integers

_MOST_CHI = 1024
# By default chi grows by half, from twice the classes or 8, until a shot's chances converge.
_FIRST_CHI, _LAST_CHI = 8, 256
_TOLERANCE = 0.1  # on each chance, were it to change as much again
_MOST_BYTES = 1 << 30  # of one shot
# The limits of one batch on the CPU. With fewer shots, the overhead of NumPy's calls dominates.
_CPU_BYTES, _CPU_SHOTS = 1 << 27, 128
_SMALLEST_PRIOR = 1e-30  # smaller priors are raised to this, unless they are 0
_SMALLEST_BIAS = 1e-12  # a value whose chance is 0 is not forbidden, just as in bp
# Where some odds are this far from even, rounding can swamp a shot that has many errors. Then the
# sums from the left and from the right differ, and the shot is summed with flatter priors.
_SAFE_ODDS, _FLATTEST_ODDS, _AGREEMENT = 1e-3, 1e-5, 0.1
_TIE = 1e-9
# A batch makes some 400 array calls for each check, however few shots it has. On an H100 those take
# as long as 1,650 shots do on a core.
_COST = Cost(anyon_seconds=0.0, check_seconds=1e-5, least_gpu_shots=2048)


class _PassThrough(Finisher):
    """Passes on the corrections, which `ml` has made already."""

    def _correct(self, shots: Arrays) -> Integers:
        corrections: Integers = shots["corrections"]
        return corrections


class LikelihoodEngine(HostEngine):
    """`ml` on a device. Its correction is that of `bp`, moved to the likeliest logical value."""

    least_shots = _CPU_SHOTS // 2

    def __init__(self, code: Code, options: Options, noise: Noise, device: Device) -> None:
        super().__init__(_PassThrough(code, noise), device)
        self._chi, self._bp = options["chi"], BP.build(code, BP.defaults, noise, device)
        priors = noise.priors(code)
        self._biases = noise.biases(code)
        self._priors = priors if zero_priors_forbid(code, noise) else np.maximum(priors, LEAST_P)

    def likelihoods(self, syndromes: Integers, priors: Priors = NO_PRIORS) -> Floats:
        """Returns the chance of each logical class, as shots × dim, or shots × dim × dim."""
        self._bp.decode(syndromes, priors)  # which refuses a shot that its priors forbid
        chances = self._chances(syndromes, priors, only_the_likeliest=False)
        return chances.reshape(len(chances), *class_shape(self.code))

    def _begin(self, syndromes: Integers, priors: Priors) -> tuple[Arrays, Integers]:
        code, (corrections, outcomes) = self.code, self._bp.decode(syndromes, priors)
        chances = self._chances(syndromes, priors, only_the_likeliest=True)
        own, shape = self._finisher.logical_values(corrections), class_shape(code)
        is_own = np.arange(_classes(code)) == np.ravel_multi_index(tuple(own.T), shape)[:, None]
        best = np.unravel_index((chances + _TIE * is_own).argmax(axis=1), shape)
        for half, values in enumerate(best):
            start = half * code.halves.single.num_faults
            first_row = corrections[:, start : start + code.required_L]
            first_row[:] = (first_row + (values - own[:, half])[:, None]) % code.dim
        return {"corrections": corrections}, outcomes

    def _spread(self, function: Callable[[Arrays], Integers], shots: Arrays) -> Integers:
        return function(shots)

    def _chances(self, syndromes: Integers, priors: Priors, only_the_likeliest: bool) -> Floats:
        """Returns shots × classes."""
        L, dim, halves = self.code.required_L, self.code.dim, self.code.halves
        p = self._error_chances(len(syndromes), priors)
        # One error that explains it takes each charge to the right.
        charges = syndromes.reshape(len(p), halves.count, L, L - 1).astype(np.int64)
        across = np.pad(charges.cumsum(axis=3), ((0, 0), (0, 0), (0, 0), (1, 0))) % dim
        if self._chi is None:
            logs = self._converged_logs(across, p, only_the_likeliest)
        else:
            logs = self._logs_at_fixed_chi(across, p)
        # A logical value is that error's, plus a spin.
        shape = class_shape(self.code)
        values = np.indices(shape).reshape(halves.count, 1, -1)
        spins = (values - across[..., -1].sum(axis=2).T[:, :, None]) % dim
        places = np.ravel_multi_index(tuple(spins), shape)
        chances: Floats = np.take_along_axis(_normalised(logs), places, axis=1)
        return chances

    def _error_chances(self, shots: int, priors: Priors) -> Floats:
        """Returns the `p` that the sums take: shots × qudits × the chance of each non-zero value.

        Where those are all alike, the last axis has just their total.
        """
        dim, halves = self.code.dim, self.code.halves
        p = priors.of_shot(slice(None), self._priors, dim)
        p = np.broadcast_to(p, (shots, self.code.num_faults))
        p = np.minimum(p[:, : halves.single.num_faults] / halves.share, 1)
        p = np.where(p > 0, np.maximum(p, _SMALLEST_PRIOR), 0)[..., None]
        if self._biases is None:
            return p
        biases = self._biases if priors.biases is None else to_host(priors.biases)
        if priors.erased is not None:
            biases = np.where(to_host(priors.erased)[..., None], 1, biases)
        biases = np.maximum(biases, _SMALLEST_BIAS, dtype=np.float64)
        by_value: Floats = p * biases / biases.sum(axis=-1, keepdims=True)
        return by_value

    def _converged_logs(self, across: Integers, p: Floats, only_the_likeliest: bool) -> Floats:
        """Returns `_logs` at a chi that grows until each shot converges, or raises.

        With `only_the_likeliest`, a shot that rounding swamps gets flatter priors. Those keep its
        likeliest value, but not that value's chance.
        """
        dim, ladder = self.code.dim, _ladder(self.code)
        logs, unsure = self._climb(across, p, ladder[:2])
        log_odds = _log_odds(p, _classes(self.code))
        swamped = unsure & _are_steep(log_odds) & only_the_likeliest
        further = unsure & ~swamped
        if further.any():
            logs[further], unsure[further] = self._climb(
                across[further], p[further], ladder[1:], first=logs[further]
            )
        if swamped.any():
            flatter = _flattened(log_odds[swamped], _classes(self.code))
            logs[swamped], unsure[swamped] = self._climb(across[swamped], flatter, ladder)
        if unsure.any():
            raise ValueError(
                f"ml cannot settle the chances of {unsure.sum()} shot(s) at dim {dim} and L "
                f"{self.code.L}: they still change at chi {ladder[-1]}, its cap there. Use bp or "
                "a smaller L, check that p is not far too low, or fix chi, as in ml:chi=64."
            )
        return logs

    def _climb(
        self, across: Integers, p: Floats, ladder: list[int], first: Floats | None = None
    ) -> tuple[Floats, Any]:
        """Raises each shot's chi along `ladder` until two sums agree.

        Returns the logarithms of the last sums, and a mask of the shots where none agreed.

        `first` has the sums at the first chi, if they are known. Each sum starts from the other
        side than the last, so that their errors are independent.
        """
        backwards = first is not None
        logs = self._logs(across, p, ladder[0], backwards) if first is None else first
        unsure = np.ones(len(p), bool)
        for chi in ladder[1:]:
            backwards = not backwards
            finer = self._logs(across[unsure], p[unsure], chi, backwards)
            converged = _have_converged(finer, logs[unsure])
            logs[unsure] = finer
            unsure[unsure] = ~converged
        return logs, unsure

    def _logs_at_fixed_chi(self, across: Integers, p: Floats) -> Floats:
        """Returns `_logs` at the user's chi, with flatter priors for shots that rounding swamps."""
        values, chi = _classes(self.code), self._chi
        logs, log_odds = self._logs(across, p, chi, backwards=False), _log_odds(p, values)
        steep = _are_steep(log_odds)
        other = self._logs(across[steep], p[steep], chi, backwards=True)
        swamped = ~np.isfinite(logs.max(axis=1))
        swamped[steep] |= ~_agree(logs[steep], other)
        if swamped.any():
            flatter = _flattened(log_odds[swamped], values)
            logs[swamped] = self._logs(across[swamped], flatter, chi, backwards=False)
        if not np.isfinite(logs.max(axis=1)).all():
            raise RuntimeError(f"ml lost all of a shot's weight at chi {chi}. Raise chi.")
        return logs

    def _logs(self, across: Integers, p: Floats, chi: int, backwards: bool) -> Floats:
        """Returns shots × classes: the logarithm of the sum for each value of the logical spins.

        `across` is an error on the horizontal faults that explains the syndrome.
        """
        device, logs = self.device, np.empty((len(p), _classes(self.code)))
        if device.chosen_by_auto and len(p) * device.in_flight < _COST.least_gpu_shots:
            device = CPU
        size = _shot_bytes(self.code, chi)
        columns = columns_of_one_half if self.code.halves.count == 1 else columns_of_both_halves

        def work(batch: slice) -> None:
            with device.lease(self), np.errstate(divide="ignore"):
                errors, rates = device.upload(across[batch]), device.upload(p[batch])
                found = log_sums(columns(self.code.dim, errors, rates, backwards), chi)
                logs[batch] = device.download(found).reshape(logs[batch].shape)

        if device.backend == "cpu":
            step = min(max(_CPU_BYTES // size, 1), _CPU_SHOTS)
            for first in range(0, len(p), step):
                work(slice(first, first + step))
        else:
            for_each_batch(device, len(p), size // 4, work)
        return logs


def class_shape(code: Code) -> tuple[int, ...]:
    """Returns the shape of one shot's chances, which has an axis for each half's logical value."""
    return (code.dim,) * code.halves.count


def _classes(code: Code) -> int:
    """Returns the number of logical classes. A qudit's error has as many values, 0 included."""
    return int(code.dim**code.halves.count)


def _sites(code: Code) -> int:
    """Returns the length of a column."""
    return code.required_L * code.halves.count


def _exact_chi(code: Code) -> int:
    """Returns the chi at which no state is truncated."""
    return int(code.dim ** (_sites(code) // 2))


def _ladder(code: Code) -> list[int]:
    """Returns the values of chi to try in turn. The exact one comes twice, to show rounding."""
    exact = _exact_chi(code)
    ladder = [min(max(_FIRST_CHI, 2 * _classes(code)), _LAST_CHI // 2)]
    if exact <= 2 * ladder[0] or _sites(code) < 4:
        return [exact, exact]
    while ladder[-1] < min(exact, _LAST_CHI):
        chi = min(3 * ladder[-1] // 2, exact, _LAST_CHI)
        if len(ladder) > 1 and _shot_bytes(code, chi) > _MOST_BYTES:
            break
        ladder += [chi, chi] if chi == exact else [chi]
    return ladder


def _have_converged(logs: Floats, coarser: Floats) -> Any:
    """Returns by shot whether no chance would move far, if its log odds changed as much again."""
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        now, before = _log_odds_of_values(logs), _log_odds_of_values(coarser)
        change = np.abs(now - before)
        chance, higher, lower = (1 / (1 + np.exp(-x)) for x in (now, now + change, now - change))
        return (np.maximum(higher - chance, chance - lower) <= _TOLERANCE).all(axis=1)


def _normalised(logs: Floats) -> Floats:
    """Returns each shot's chances, from the logarithms of their weights."""
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    chances: Floats = weights / weights.sum(axis=1, keepdims=True)
    return chances


def _log_odds_of_values(logs: Floats) -> Floats:
    """Returns the log odds of each logical value, from the logarithms of the weights.

    Chances are clipped near 0 and 1, or their rounding noise would look like a change.
    """
    chances = np.clip(_normalised(logs), 1e-9, 1 - 1e-9)
    log_odds: Floats = np.log(chances) - np.log1p(-chances)
    return log_odds


def _log_odds(p: Floats, values: int) -> Floats:
    """Returns the log odds of each error against none, where an error has so many values."""
    alike, total = (values - 1) // p.shape[-1], p.sum(axis=-1, keepdims=True).clip(max=1)
    with np.errstate(divide="ignore"):
        log_odds: Floats = np.log(p / alike) - np.log1p(-total)
    return log_odds


def _are_steep(log_odds: Floats) -> Any:
    """Returns by shot whether some fault's odds are so uneven that rounding may swamp the sum."""
    return (np.isfinite(log_odds) & (np.abs(log_odds) > -np.log(_SAFE_ODDS))).any(axis=(1, 2))


def _agree(logs: Floats, other: Floats) -> Any:
    """Returns by shot whether two sums agree on the likeliest value's weight."""
    best = np.maximum(logs, other).argmax(axis=1)[:, None]
    with np.errstate(invalid="ignore"):
        return np.abs(np.take_along_axis(logs - other, best, axis=1))[:, 0] < _AGREEMENT


def _flattened(log_odds: Floats, values: int) -> Floats:
    """Returns the priors at a temperature where the median fault's odds are safe from rounding."""
    sizes = np.where(np.isfinite(log_odds), np.abs(log_odds), 0)
    power = np.minimum(-np.log(_SAFE_ODDS) / np.median(sizes.min(axis=2), axis=1).clip(1e-9), 1)
    odds = np.exp(power[:, None, None] * log_odds).clip(_FLATTEST_ODDS, 1 / _FLATTEST_ODDS)
    odds *= (values - 1) // odds.shape[-1]
    p: Floats = odds / (1 + odds.sum(axis=-1, keepdims=True))
    return p


def _shot_bytes(code: Code, chi: int) -> int:
    """Returns the memory that one shot takes at this chi.

    That is two states, two lists of sides, and a column's tables while they are made. With both
    halves, one site at a time also takes three arrays that are dim times as large as a side.
    """
    sites, dim = _sites(code), code.dim
    bond, table = max(bonds_of(sites, dim, chi)), _classes(code) ** 2
    values = sites * 5 * (dim * bond**2 + table)
    if code.halves.count == 2:
        values += 3 * (dim * bond) ** 2
    return 8 * values


def _obstacle(code: Code, options: Options) -> str | None:
    if not isinstance(code, PlanarCode):
        return "sums over the faces of the planar code, and this is not one"
    if code.layout.measurement_faults:
        return "takes one round of perfect measurements"
    ladder = _ladder(code)
    chi = options["chi"] or ladder[1]
    if (size := _shot_bytes(code, chi)) > _MOST_BYTES:
        return (
            f"would take {size / 2**30:,.1f} GiB of memory for a shot at dim {code.dim}, "
            f"L {code.L} and chi {chi}, past its limit of {_MOST_BYTES >> 30} GiB"
        )
    if options["chi"] is None and ladder[0] < _classes(code):
        return f"would need a chi past its cap of {_LAST_CHI} at dim {code.dim} and L {code.L}"
    return None


def _warning(code: Code, options: Options) -> str | None:
    chi, dim = options["chi"], code.dim
    if chi is None or chi > _classes(code):
        return None
    if code.required_L < 4 and chi >= _exact_chi(code):
        return None
    return (
        f"chi {chi} is too small for dim {dim}: ml will be far from the optimum, and may fail more "
        f"often than bp. Leave chi out, and ml raises it as far as each shot needs."
    )


def _check_chi(name: str, value: Any) -> int | None:
    return None if value is None else whole_number(name, as_number(value, int), 1, _MOST_CHI)


ML = DecoderKind(
    name="ml",
    revision=2,
    options={"chi": Option(None, _check_chi)},
    build=LikelihoodEngine,
    obstacle=_obstacle,
    warning=_warning,
    cost=_COST,
    needs_p=True,
    uses_priors=True,
    weighs_values=True,
)
