"""`bp`: its options, its priors, and the kernel that they call for."""

from functools import cached_property
from typing import Any

import numpy as np

from gpu_hdrg.arguments import switch, whole_number
from gpu_hdrg.backends.auto import Cost
from gpu_hdrg.backends.device import Device
from gpu_hdrg.backends.kernel import Arrays
from gpu_hdrg.backends.sources import constant
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.lattice import LatticeCode
from gpu_hdrg.codes.model import ModelCode
from gpu_hdrg.decoders.bp.few_mechanisms import mechanism_fields
from gpu_hdrg.decoders.bp.gap import LoopGaps
from gpu_hdrg.decoders.bp.plaquettes import plaquette_fields
from gpu_hdrg.decoders.bp.schedule import LANES, by_lanes, schedule_fields
from gpu_hdrg.decoders.engine import GapEngine, KernelEngine
from gpu_hdrg.decoders.kind import DecoderKind, Option, Options, as_number, zero_priors_forbid
from gpu_hdrg.decoders.weighing import decoder_priors, one_beats_two, shot_priors
from gpu_hdrg.noise.noise import Noise
from gpu_hdrg.noise.priors import Priors
from gpu_hdrg.problem.dem.chances import Correlations
from gpu_hdrg.problem.graph import Floats, starts_of

_LARGEST_DENSE_DIM = constant("kLargestDenseDim")
_LARGEST_PLAQUETTE_DIM = constant("kLargestPlaquetteDim")
_LEAST_SPIKES, _USUAL_SPIKES, _MOST_SPIKES = constant("kSortedAtOnce"), 16, constant("kLongList")
_MOST_SUBPROBLEM_COLOURS, _MOST_SUBPROBLEM_DEGREE = constant("kMostSubproblemColours"), 16
_LARGE_DISTANCE = 32
_MOST_RUNS = 1024
_LEAST_ODDS, _MOST_ODDS = 1e-12, 1e12
_LEAST_SHARE = 1e-4  # of its odds, that a fault keeps when no correlated fault has erred
# At small dim an early exit saves little above this, and its clusters prove less.
_EARLY_EXIT_P = 0.02


class BeliefEngine(GapEngine):
    """`bp` on a device."""

    def with_confidence(self, syndromes: Any, priors: Priors, predict: bool) -> tuple[Any, Floats]:
        code, inputs = self.code, self._inputs(syndromes, priors)
        ways = code.dim - 1 if code.dim <= _LARGEST_DENSE_DIM else 1  # the LLRs of a fault
        shapes = self.shapes("corrections")
        reports = {"reported_llrs": (code.num_faults, ways), "reported_values": (code.num_faults,)}
        found = self.kernel.run_on_device(len(syndromes), inputs, shapes | reports)
        beliefs = {name: found[name] for name in reports}
        # A shot that reports its beliefs takes no shortcut, and that could change its answer.
        if self._fields["early_exit_size"] != 0 or "subproblem_degree" in self._fields:
            found = self.kernel.run_on_device(len(syndromes), inputs, shapes)
        gaps = self._gaps.estimate(beliefs, found["corrections"])
        return found["logical_values" if predict else "corrections"], gaps

    @cached_property
    def _gaps(self) -> LoopGaps:
        return LoopGaps(self.code, self.device)

    def _inputs(self, syndromes: Any, priors: Priors) -> Arrays:
        return super()._inputs(syndromes, shot_priors(self.code, self.noise, priors))


def _engine(code: Code, options: Options, noise: Noise, device: Device) -> KernelEngine:
    """Builds `bp`'s engine, with the kernel program that suits the code, noise and options."""
    p, _, biases = decoder_priors(code, noise, noise.priors(code))
    dense = code.dim <= _LARGEST_DENSE_DIM
    # Spikes and partners cannot say that zero is the least likely value.
    most_odds = _MOST_ODDS if dense and code.halves.partners is None else 1.0
    odds = _odds(p, code.dim).clip(_LEAST_ODDS, most_odds)
    if zero_priors_forbid(code, noise):
        odds[p == 0] = 0
    # The zeros after the last fault fill its group of lanes, and stand for a port with no fault.
    padded = np.append(odds, np.zeros(LANES)).astype(np.float32)
    fields: dict[str, Any] = {
        "ensemble": options["ensemble"],
        "early_exit_size": _early_exit_size(code, noise, p),
        "early_exit_odds": float(_odds(_EARLY_EXIT_P, code.dim)) if dense else _MOST_ODDS,
        "least_odds": _LEAST_ODDS,
        "most_odds": most_odds,
        "odds": padded,
    }
    if biases is not None:
        rows = np.pad(biases, ((0, LANES + -len(biases) % LANES), (0, 0)), constant_values=1)
        fields["biases"] = np.ascontiguousarray(by_lanes(rows))
    if isinstance(code, ModelCode):
        fields |= _correlation_fields(code.correlations())
        if not noise.varies:  # a shot's own priors are by fault, and say nothing of mechanisms
            fields |= mechanism_fields(code)
    if options["plaquettes"] and isinstance(code, LatticeCode):
        fields |= plaquette_fields(code) | {"early_exit_size": 0}
        return BeliefEngine(code, noise, device, "plaquette-bp", fields)
    fields |= schedule_fields(code) | {"floats": code.dim if dense else options["spikes"] + 1}
    fields["port_odds"] = padded[fields["port_faults"]]
    if options["spikes"] > constant("kShortList"):
        return BeliefEngine(code, noise, device, "long-list-bp", fields)
    degree = int(np.diff(fields["group_start"]).max())
    fits = fields["colours"] <= _MOST_SUBPROBLEM_COLOURS and degree <= _MOST_SUBPROBLEM_DEGREE
    suits = (
        p.max() < _EARLY_EXIT_P and _are_independent(code, noise) and one_beats_two(odds, biases)
    )
    if subproblems := fits and suits:
        fields |= {"subproblem_degree": degree, "subproblem_weight": _subproblem_weight(code)}
    program = "list-bp" if not dense else "local-bp" if subproblems else "bp"
    return BeliefEngine(code, noise, device, program, fields)


def _early_exit_size(code: Code, noise: Noise, p: Any) -> int:
    """Returns the most checks that a cluster may have at an early exit, or 0 for no early exit."""
    if code.dim > _LARGEST_DENSE_DIM:
        size = 16
    elif noise.varies or p.max() < _EARLY_EXIT_P:
        size = 4
    else:
        return 0
    return min(size, code.L - 1 if isinstance(code, LatticeCode) else 4)


def _are_independent(code: Code, noise: Noise) -> bool:
    """Returns whether the faults err independently, with the same odds in every shot."""
    return code.halves.partners is None and not isinstance(code, ModelCode) and not noise.varies


def _subproblem_weight(code: Code) -> int:
    """Returns the most faults that a local subproblem's correction may have.

    It can miss a lighter way round the code, unless its own is under half the distance.
    On a large code a short run on the whole misses those as often.
    """
    distance = code.graph.distance_bound()
    return (
        code.num_faults if distance is None or distance >= _LARGE_DISTANCE else (distance - 1) // 2
    )


def _correlation_fields(found: Correlations) -> dict[str, Any]:
    """Returns the kernel's tables of correlated faults, in groups of `LANES` faults.

    Each group has as many rows as its member with the most correlated faults.
    """
    total, together = np.maximum(found.total, _LEAST_ODDS), found.together
    counts = np.diff(together.indptr)
    start = starts_of(np.maximum.reduceat(counts, np.arange(0, len(counts), LANES)))
    own = np.repeat(np.arange(len(counts)), counts)
    rows = start[own // LANES] + np.arange(len(own)) - together.indptr[own]
    faults, weights = (np.zeros((start[-1], LANES), dtype) for dtype in (np.int32, np.float32))
    faults[rows, own % LANES] = together.indices
    weights[rows, own % LANES] = np.maximum(
        together.data / total[own] / total[together.indices], _LEAST_SHARE
    )
    shares = np.append(np.maximum(found.alone / total, _LEAST_SHARE), np.zeros(LANES))
    return {
        "lone_shares": shares.astype(np.float32),
        "correlated_start": start.astype(np.int32),
        "correlated_faults": faults,
        "correlated_weights": weights,
    }


def _odds(p: Any, dim: int) -> Any:
    """Returns the odds of one particular non-zero value against zero."""
    return p / (dim - 1) / np.maximum(1 - p, 1e-300)


def check_ensemble(name: str, value: Any) -> int:
    return whole_number(name, as_number(value, int), 1, _MOST_RUNS)


def _check_spikes(name: str, value: Any) -> int:
    count = whole_number(name, as_number(value, int), _LEAST_SPIKES, _MOST_SPIKES)
    if count.bit_count() != 1:
        raise ValueError(f"{name} {count} is not a power of two. Use {1 << count.bit_length()}.")
    return count


def _obstacle(code: Code, options: Options) -> str | None:
    if options["plaquettes"]:
        if not isinstance(code, LatticeCode) or code.layout.measurement_faults:
            return "takes plaquettes=true only on a torus or a plane with one round"
        if code.dim > _LARGEST_PLAQUETTE_DIM:
            return (
                f"takes plaquettes=true up to dim {_LARGEST_PLAQUETTE_DIM}, but dim is {code.dim}"
            )
    if options["spikes"] != _USUAL_SPIKES and code.dim <= _LARGEST_DENSE_DIM:
        return (
            f"keeps every value at dim {code.dim}, and takes spikes only above {_LARGEST_DENSE_DIM}"
        )
    return None


BP = DecoderKind(
    name="bp",
    revision=4,
    options={
        "ensemble": Option(1, check_ensemble),
        "plaquettes": Option(False, switch),
        "spikes": Option(_USUAL_SPIKES, _check_spikes),
    },
    obstacle=_obstacle,
    build=_engine,
    cost=Cost(anyon_seconds=5e-7),
    needs_p=True,
    uses_priors=True,
    weighs_values=True,
)
