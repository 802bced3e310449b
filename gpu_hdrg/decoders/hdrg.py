"""The HDRG decoders. Each is a kernel program, and most of its traits come from its header."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

from gpu_hdrg import _native
from gpu_hdrg.arguments import fraction, one_of, switch
from gpu_hdrg.arrays import library_of
from gpu_hdrg.backends.device import Device
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.model import ModelCode
from gpu_hdrg.decoders.anyons.no_history import NoHistoryEngine
from gpu_hdrg.decoders.anyons.phi_lambda import PHI_MODULUS, PhiLambdaEngine
from gpu_hdrg.decoders.engine import Engine, KernelEngine
from gpu_hdrg.decoders.kind import DecoderKind, Option, Options, as_number
from gpu_hdrg.labels import PHI_LAMBDA
from gpu_hdrg.noise.noise import Noise
from gpu_hdrg.noise.priors import NO_PRIORS, Priors

_REVISION = 2  # of each HDRG decoder, as they share their steps
_LEAST_BETA = 1e-3  # keeps weights within 64 bits as p nears its limit
_MATCHINGS = ("exact", "greedy")  # of the subgraphs that are too hard to solve in the kernel

# Takes the code, the options, the noise and the modulus of the charges. Returns the name of a
# kernel program, and its arguments for the weights.
Weighing = Callable[[Code, Options, Noise, int], tuple[str, dict[str, Any]]]


class _ModelEngine(KernelEngine):
    """An HDRG engine for a detector error model.

    The parts of a graph cluster independently. So a prediction leaves out those with no logical,
    such as the X checks of a Z memory.
    """

    @cached_property
    def _observed(self) -> Any:
        return self.code.graph.edges.observed_checks()

    def predict(self, syndromes: Any, priors: Priors = NO_PRIORS) -> Any:
        if not priors.given:  # a shot's own priors could leave a charge there unexplained
            flags = library_of(syndromes).asarray(self._observed.astype(syndromes.dtype))
            syndromes = syndromes * flags
        return super().predict(syndromes, priors)


def hdrg_kind(
    name: str, own_options: Mapping[str, Option] | None = None, weighing: Weighing | None = None
) -> DecoderKind:
    """Returns the `DecoderKind` of the HDRG kernel program with that name."""
    traits = _native.programs[name]
    options = {"shortcuts": Option(traits["shortcuts"], switch)}
    if not traits["reads_charges"]:
        options["history"] = Option(True, switch)

    def clustering(code: Code, chosen: Options, noise: Noise, device: Device) -> KernelEngine:
        """Returns the engine that clusters. For Φ-Λ this is the Φ stage."""
        modulus = PHI_MODULUS if noise.model == PHI_LAMBDA else code.dim
        fields = {"modulus": modulus, "shortcuts": int(chosen["shortcuts"])}
        program, weights = weighing(code, chosen, noise, modulus) if weighing else (name, {})
        engine = _ModelEngine if isinstance(code, ModelCode) else KernelEngine
        return engine(code, noise, device, program, fields | weights)

    def build(code: Code, chosen: Options, noise: Noise, device: Device) -> Engine:
        engine = clustering(code, chosen, noise, device)
        if noise.model != PHI_LAMBDA:
            return engine
        return PhiLambdaEngine(engine) if chosen["history"] else NoHistoryEngine(engine)

    return DecoderKind(
        name=name,
        revision=_REVISION,
        options={**options, **(own_options or {})},
        build=build,
        clustering=clustering,
        matches_whole_code=lambda chosen: not chosen.get("history", True),
        lattices_only="Table" not in traits["graphs"],
        reads_charges=bool(traits["reads_charges"]),
        needs_p=weighing is not None,
        uses_priors=weighing is not None,
    )


def _check_lam(name: str, value: Any) -> float:
    return fraction(name, as_number(value, float), "a number from 0 to 1")


def _check_matching(name: str, value: Any) -> str:
    return one_of(name, value, _MATCHINGS)


def _mwm_weights(
    code: Code, options: Options, noise: Noise, modulus: int
) -> tuple[str, dict[str, Any]]:
    """Returns `mwm`'s program and its arguments: the plain one if all faults weigh the same."""
    fields = {"lam": options["lam"], "greedy": int(options["matching"] == "greedy")}
    p = noise.common_prior(code)
    if p is None or noise.varies or p >= (code.dim - 1) / code.dim:
        # That kernel works out its own beta, from the priors.
        return "weighted-mwm", fields | {"priors": noise.priors(code), "inverse_beta": 0.0}
    p /= 2 if noise.model == PHI_LAMBDA else 1  # the Φs are half of the errors
    beta = math.log(modulus - 1) + math.log1p(-p) - math.log(p) if p > 0 else math.inf
    return "mwm", fields | {"inverse_beta": 1 / max(beta, _LEAST_BETA)}


_MWM_OPTIONS = {"lam": Option(0.3, _check_lam), "matching": Option("exact", _check_matching)}
MWM = hdrg_kind("mwm", _MWM_OPTIONS, _mwm_weights)
