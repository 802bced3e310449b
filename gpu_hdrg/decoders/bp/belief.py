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
from gpu_hdrg.decoders.bp.correlations import correlation_fields
from gpu_hdrg.decoders.bp.few_mechanisms import mechanism_fields
from gpu_hdrg.decoders.bp.gap import LoopGaps
from gpu_hdrg.decoders.bp.plaquettes import plaquette_fields
from gpu_hdrg.decoders.bp.schedule import LANES, by_lanes, schedule_fields
from gpu_hdrg.decoders.bp.subproblem import subproblem_fields
from gpu_hdrg.decoders.engine import GapEngine, KernelEngine
from gpu_hdrg.decoders.kind import DecoderKind, Option, Options, as_number, zero_priors_forbid
from gpu_hdrg.decoders.weighing import decoder_priors, shot_priors
from gpu_hdrg.noise.noise import Noise
from gpu_hdrg.noise.priors import Priors
from gpu_hdrg.problem.graph import Floats

_LARGEST_DENSE_DIM = constant("kLargestDenseDim")
_LARGEST_PLAQUETTE_DIM = constant("kLargestPlaquetteDim")
_LEAST_SPIKES, _USUAL_SPIKES, _MOST_SPIKES = constant("kSortedAtOnce"), 16, constant("kLongList")
_MOST_RUNS = 1024
_LEAST_ODDS, _MOST_ODDS = 1e-12, 1e12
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
        fields |= correlation_fields(code.correlations)
        if not noise.varies:  # a shot's own priors are by fault, and say nothing of mechanisms
            fields |= mechanism_fields(code)
    if options["plaquettes"] and isinstance(code, LatticeCode):
        fields |= plaquette_fields(code) | {"early_exit_size": 0}
        return BeliefEngine(code, noise, device, "plaquette-bp", fields)
    fields |= schedule_fields(code) | {"floats": code.dim if dense else options["spikes"] + 1}
    fields["port_odds"] = padded[fields["port_faults"]]
    if options["spikes"] > constant("kShortList"):
        return BeliefEngine(code, noise, device, "long-list-bp", fields)
    if p.max() < _EARLY_EXIT_P:
        fields |= subproblem_fields(code, noise, odds, biases, fields)
    program = "list-bp" if not dense else "local-bp" if "subproblem_degree" in fields else "bp"
    return BeliefEngine(code, noise, device, program, fields)


def _early_exit_size(code: Code, noise: Noise, p: Any) -> int:
    """Returns the most checks that a cluster may have at an early exit, or 0 for no early exit."""
    if code.dim > _LARGEST_DENSE_DIM:
        size = 16
    elif noise.varies or p.max() < _EARLY_EXIT_P:
        size = 1 if isinstance(code, ModelCode) else 4  # a circuit's short loops mislead more
    else:
        return 0
    return min(size, code.L - 1 if isinstance(code, LatticeCode) else 4)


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
    revision=5,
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
