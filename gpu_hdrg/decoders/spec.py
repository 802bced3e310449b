"""A decoder's name and options, as in `abcb:shortcuts=true`, and what it can be used on."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

from gpu_hdrg.arguments import one_of
from gpu_hdrg.backends.device import Device
from gpu_hdrg.backends.sources import constant
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.lattice import LatticeCode
from gpu_hdrg.codes.model import ModelCode
from gpu_hdrg.decoders.engine import Engine, KernelEngine
from gpu_hdrg.decoders.kind import DecoderKind, Options
from gpu_hdrg.decoders.registry import DECODERS
from gpu_hdrg.labels import CIRCUIT, DEPOLARIZING, PHI_LAMBDA
from gpu_hdrg.noise.noise import Noise
from gpu_hdrg.noise.shifts import Shifts

MAX_WEIGHED_DIM = constant("kLargestDenseDim")  # above it, no decoder weighs each value


@dataclass(frozen=True)
class DecoderSpec:
    """A decoder as a user chose it: its name, a value for each option, and its revision."""

    name: str
    options: Options = field(hash=False)
    revision: int

    @classmethod
    def parse(cls, text: str, keywords: Options | None = None) -> "DecoderSpec":
        """Reads text such as `mwm:lam=0.5`, with any further options in `keywords`."""
        name, *settings = re.split("[:,]", text.lower()) if isinstance(text, str) else [text]
        known = DECODERS[one_of("decoder", name, DECODERS)].options
        given = [[word.strip() for word in setting.partition("=")[::2]] for setting in settings]
        chosen = {}
        for option, value in [*given, *(keywords or {}).items()]:
            if not known:
                raise ValueError(f"{name} has no options. Leave out {option!r}.")
            if one_of(f"{name} option", option, known) in chosen:
                raise ValueError(f"the option {option!r} is given twice. Keep one.")
            chosen[option] = known[option].check(option, value)
        return cls(name, {**DECODERS[name].defaults, **chosen}, DECODERS[name].revision)

    @property
    def kind(self) -> DecoderKind:
        return DECODERS[self.name]

    @property
    def label(self) -> str:
        """The name, with every option that is not the default."""
        known = self.kind.options
        changed = [
            f"{k}={v}".lower() for k, v in sorted(self.options.items()) if v != known[k].default
        ]
        return f"{self.name}:{','.join(changed)}" if changed else self.name

    def engine(self, code: Code, noise: Noise, device: Device) -> Engine:
        if self.revision != self.kind.revision:
            raise RuntimeError(
                f"a worker has revision {self.kind.revision} of {self.name}, but the sweep needs "
                f"{self.revision}. Install the same gpu-hdrg on every node."
            )
        return self.kind.build(code, self.options, noise, device)

    def clustering(self, code: Code, noise: Noise, device: Device) -> KernelEngine | None:
        """Returns the engine of an HDRG decoder's clustering alone, or None for other decoders."""
        build = self.kind.clustering
        return None if build is None else build(code, self.options, noise, device)

    def check(self, code: Code, noise: Noise) -> None:
        """Refuses what the decoder cannot do, and warns of what it will ignore."""
        if self.kind.needs_graph and code.why_no_graph is not None:
            raise ValueError(f"{self.name} needs a graph, but {code.why_no_graph}. Use bp-lsd.")
        self._check_can_weigh_values(code, noise)
        own = self.kind.obstacle(code, self.options)
        if obstacle := own or _obstacle(self.kind, code, noise):
            able = able_decoders(code, noise, lambda kind: kind is not self.kind)
            plainer = "give one p" if noise.by_fault is not None else "leave them out"
            optional = noise.model != CIRCUIT and (noise.is_by_fault(code) or noise.varies)
            remedies = [plainer] if optional and not own else []
            if own and not self.kind.obstacle(code, self.kind.defaults):
                remedies.append("leave that option out")
            remedies += [f"use {able}"] if able else []
            remedies = remedies or ["no decoder takes this code with this noise, so change one"]
            raise ValueError(f"{self.name} {obstacle}. {', or '.join(remedies).capitalize()}.")
        if noise.model != PHI_LAMBDA and not self.options.get("history", True):
            raise ValueError("history=false applies to the model phi-lambda alone. Leave it out.")
        if warning := self.kind.warning(code, self.options):
            warnings.warn(warning, stacklevel=3)
        unequal = noise.p_measure != noise.p and code.layout.measurement_faults
        if unequal and not self.kind.uses_priors:
            warnings.warn(
                f"{self.name} does not weigh by p_measure ({noise.p_measure:g}): it treats "
                "both kinds of fault alike. To weigh by both, use "
                f"{able_decoders(code, noise, lambda kind: kind.uses_priors)}.",
                stacklevel=3,
            )

    def _check_can_weigh_values(self, code: Code, noise: Noise) -> None:
        if (obstacle := _obstacle_to_values(self.kind, code, noise)) is None:
            return
        able = able_decoders(code, noise)
        if not noise.values_by_shot:
            remedy = f"Leave out shifts, or use a decoder that ignores them: {able}"
        elif able:
            remedy = f"Use {able}, or give one prior for each fault"
        else:
            remedy = (
                f"bp, bp-lsd and ml can, under the model qudit up to dim {MAX_WEIGHED_DIM}. Give "
                "one prior for each fault"
            )
        raise ValueError(f"{self.name} {obstacle}. {remedy}.")


def default_decoder(code: Code, shifts: Shifts | None = None) -> str:
    """Returns the decoder that suits the problem.

    `mwm` does not keep the distance of a circuit, whose faults are unequal and correlated. Nor does
    it read the charges, which tell much where shifts are unequal.
    """
    if code.why_no_graph is not None:
        return "bp-lsd"
    if isinstance(code, ModelCode) or (shifts is not None and code.dim <= MAX_WEIGHED_DIM):
        return "bp"
    return "mwm"


def able_decoders(
    code: Code, noise: Noise, wanted: Callable[[DecoderKind], bool] = lambda _: True
) -> str:
    """Returns the `wanted` decoders that accept this code and noise, as "a, b or c".

    Error messages use it, so that they never advise a decoder that would refuse.
    """
    names = [
        name
        for name, kind in DECODERS.items()
        if wanted(kind) and not (kind.obstacle(code, kind.defaults) or _obstacle(kind, code, noise))
    ]
    return " or ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _obstacle(kind: DecoderKind, code: Code, noise: Noise) -> str | None:
    """Returns why the decoder cannot take this code and noise, to follow its name, or None."""
    if kind.needs_graph and code.why_no_graph is not None:
        return "needs a graph"
    if noise.model == CIRCUIT and not kind.uses_priors:
        return "cannot weigh the mechanisms of a detector error model"
    if kind.lattices_only and not isinstance(code, LatticeCode):
        return "measures distance along a lattice's diagonals, which a check matrix does not have"
    if noise.model == PHI_LAMBDA and kind.reads_charges:
        return "reads charges, which phi-lambda hides inside each Φ"
    if kind.only_dim not in (None, code.dim):
        return f"decodes dim {kind.only_dim} alone, but dim is {code.dim}"
    if obstacle := _obstacle_to_values(kind, code, noise):
        return obstacle
    if noise.model == PHI_LAMBDA or not kind.uses_priors:
        under = " under phi-lambda" if kind.uses_priors else ""
        if noise.varies:
            return f"cannot use erasures, or priors for each shot{under}"
        if noise.by_fault is not None:
            return f"cannot use a probability for each fault{under}"
        if noise.is_by_fault(code):
            return f"cannot use the code's rates for each fault{under}"
    return None


def _obstacle_to_values(kind: DecoderKind, code: Code, noise: Noise) -> str | None:
    """Returns why the decoder cannot weigh each value, if the noise asks that of it."""
    if noise.values_by_shot and not kind.weighs_values:
        return "cannot use a chance for each value"
    if noise.values_by_shot and noise.model in (DEPOLARIZING, PHI_LAMBDA):
        return f"cannot use a chance for each value under the model {noise.model}"
    is_asked = noise.values_by_shot or (noise.shifts is not None and kind.weighs_values)
    if is_asked and code.dim > MAX_WEIGHED_DIM:
        return f"weighs each value up to dim {MAX_WEIGHED_DIM}, but dim is {code.dim}"
    return None
