"""The settings of the searches that run to a precision, as frozen records."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from gpu_hdrg.arguments import fraction, whole_number
from gpu_hdrg.codes.code import MAX_CHECKS, Code
from gpu_hdrg.decoders.hdrg import least_scaling_size
from gpu_hdrg.decoders.sampling import MAX_SHOTS
from gpu_hdrg.decoders.spec import DecoderSpec
from gpu_hdrg.formats.inputs import Inputs
from gpu_hdrg.results.point import AXES, P_ERASE, RARE, P
from gpu_hdrg.sweep.code_axis import has_own_codes, parse_rounds
from gpu_hdrg.sweep.experiment_axis import refuse_experiments
from gpu_hdrg.sweep.model_axis import refuse_models
from gpu_hdrg.sweep.settings import Given, Sweep
from gpu_hdrg.sweep.values import choice, numbers, required, single

# Doubling suits decoders whose rates wobble with log L. With L rounds it is too steep.
_DOUBLING = tuple(8 << k for k in range(11))
_FINE = tuple(L << k for k in range(7) for L in (6, 8))
_MOST_CHECKS = 1 << 22  # unless max_L asks for more
_FIRST_P, _FIRST_NOISY_P, _FIRST_P_ERASE = 0.1, 0.03, 0.4


@dataclass(frozen=True, kw_only=True)
class ThresholdAim:
    """One family. Its sweep has the codes by size, a first guess, and one of everything else."""

    sweep: Sweep
    axis: str
    precision: float
    max_shots: int | None
    size_limit: str  # what keeps it from larger sizes, and the remedy

    @classmethod
    def parse(cls, given: Given, inputs: Inputs) -> Iterator["ThresholdAim"]:
        rest = dict(given)
        _refuse(rest, "the search for a threshold")
        precision = _precision(required(rest, "precision", "0.001"), "the half width in p")
        del rest["precision"]
        max_L = rest.pop("max_L", None)
        max_L = None if max_L is None else whole_number("max_L", single("max_L", max_L), 4)
        axis = _axis(rest.pop("along", None), rest)
        listed = "L" in rest or has_own_codes(rest)
        for rounds in parse_rounds(rest) if "rounds" in rest else [None]:
            first_p = _FIRST_P if rounds in (None, 1) else _FIRST_NOISY_P
            own: dict[str, Any] = {"max_shots": MAX_SHOTS}
            own[axis] = first_p if axis == P else _FIRST_P_ERASE
            own |= rest | ({} if rounds is None else {"rounds": rounds})
            own |= {} if listed else {"L": _sizes(rounds or 1, max_L)}
            sweep = Sweep.parse(own, inputs)
            for family in _families(sweep, axis, max_L):
                yield cls(
                    sweep=family,
                    axis=axis,
                    precision=precision,
                    max_shots=sweep.limits.max_shots if "max_shots" in rest else None,
                    size_limit=_size_limit(family.codes[-1]._size, max_L, listed),
                )


@dataclass(frozen=True, kw_only=True)
class RareAim:
    sweep: Sweep
    precision: float  # of a rate, over that rate
    max_shots: int | None

    @classmethod
    def parse(cls, given: Given, inputs: Inputs) -> "RareAim":
        rest = dict(given)
        _refuse(rest, "the search for rare events", "max_L", "along")
        refuse_experiments(rest, "the search for rare events")
        if str(kind := rest.pop("kind", RARE)).lower() != RARE:
            raise ValueError(f"kind {kind} does not apply to rare events. Drop it.")
        precision = _precision(rest.pop("precision", 0.2), "the half width over the rate")
        sweep = Sweep.parse({"max_shots": MAX_SHOTS} | rest, inputs)
        return cls(
            sweep=replace(sweep, kinds=(RARE,)),
            precision=precision,
            max_shots=sweep.limits.max_shots if "max_shots" in rest else None,
        )


def _refuse(given: Given, search: str, *others: str) -> None:
    refuse_models(given, search)
    for name in given.keys() & {"max_errors", "distance_matrices", *others}:
        raise ValueError(f"{name} {given[name]} does not apply to {search}. Drop it.")


def _axis(along: Any, given: Given) -> str:
    if along is not None:
        return choice("axis", along, AXES)
    only_erasure = P_ERASE in given and P in given and not any(numbers(P, given[P], float))
    return P_ERASE if only_erasure else P


def _precision(value: Any, meaning: str) -> float:
    values = numbers("precision", value, float)
    if len(values) != 1:
        raise ValueError(f"precision {value} has several values. Give one: {meaning}.")
    if not 0 < (precision := fraction("precision", values[0], "a fraction")) < 1:
        raise ValueError(f"precision {value} is out of range. Give {meaning}, above 0 and below 1.")
    return precision


def _sizes(rounds: int | str, max_L: int | None) -> list[int]:
    most = _MOST_CHECKS if max_L is None else MAX_CHECKS

    def allowed(L: int) -> bool:
        return (max_L or L) >= L and L * L * (rounds if isinstance(rounds, int) else L) <= most

    doubling, fine = list(filter(allowed, _DOUBLING)), list(filter(allowed, _FINE))
    if rounds != "L" and len(doubling) >= 4:
        return doubling
    return fine if len(fine) >= 3 else [4, *fine] if len(fine) == 2 else [3, 4, *fine]


def _families(sweep: Sweep, axis: str, max_L: int | None) -> Iterator[Sweep]:
    ladders: dict[tuple[str, int], list[Code]] = {}
    for code in sorted(dict.fromkeys(sweep.codes), key=lambda code: code._size):
        ladder = ladders.setdefault((code.name, code.dim), [])
        if max_L is None or code._size <= max_L:
            ladder.append(code)
    guesses, others = (sweep.p, sweep.p_erase) if axis == P else (sweep.p_erase, sweep.p)
    if not (guess := (min(guesses) + max(guesses)) / 2):
        raise ValueError(
            f"{axis} 0 is no place to start the search. Give a rough guess, or leave {axis} out."
            + " For the threshold of erasure, give --along p_erase." * (axis == P)
        )
    for (name, _), codes in ladders.items():
        sizes = [code.L for code in codes]
        if len(sizes) < 2 or len(set(sizes)) < len(sizes):
            raise ValueError(
                f"the {name} codes have L = {sizes}"
                + (f" up to max_L {max_L}" if max_L else "")
                + ". A threshold needs two sizes or more, better four, and one code at each."
            )
        axes = (sweep.kinds, sweep.decoders, sweep.p_measure, others)
        for kind, decoder, p_measure, other in itertools.product(*axes):
            p, p_erase = (guess, other) if axis == P else (other, guess)
            one = replace(sweep, kinds=(kind,), decoders=(decoder,), p_measure=(p_measure,))
            yield replace(one, codes=_usable_in_a_fit(codes, decoder), p=(p,), p_erase=(p_erase,))


def _usable_in_a_fit(codes: list[Code], decoder: DecoderSpec) -> tuple[Code, ...]:
    """Leaves out the sizes that a fit would, as long as enough remain for one."""
    least = least_scaling_size(decoder.name, codes[0].dim)
    large = [code for code in codes if code._size >= least or code.rounds > 1]
    return tuple(large if len(large) >= 3 else codes)


def _size_limit(largest: int, max_L: int | None, listed: bool) -> str:
    if max_L is not None:
        return f"max_L is {max_L}. Raise it"
    if listed:
        return f"the sizes that were given end at L = {largest}. Add larger ones"
    return f"it uses no size past L = {largest} unasked. Give a larger max_L"
