"""What a decoder declares about itself. Sweeps and `Decoder` go by this, and not by its name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from gpu_hdrg.backends.auto import Cost
from gpu_hdrg.backends.device import Device
from gpu_hdrg.codes.code import Code
from gpu_hdrg.decoders.engine import Engine, KernelEngine
from gpu_hdrg.noise.noise import Noise

Options = Mapping[str, Any]  # a checked value for each of a decoder's options
CLUSTERING_COST = Cost(anyon_seconds=2e-7)


class Option(NamedTuple):
    """One of a decoder's options."""

    default: Any
    check: Callable[[str, Any], Any]  # from its name and the value as given, which may be text


@dataclass(frozen=True, kw_only=True)
class DecoderKind:
    """What a decoder can do, and how to build it. Refusals and their advice follow from this."""

    name: str
    revision: int  # raise it whenever an answer changes, so that no old shot is pooled with new
    options: Mapping[str, Option]
    build: Callable[[Code, Options, Noise, Device], Engine]
    # An HDRG decoder's clustering alone, which callbacks and replays follow.
    clustering: Callable[[Code, Options, Noise, Device], KernelEngine] | None = None
    # Why it cannot decode a code, beyond the fields below. Messages put it after the name.
    obstacle: Callable[[Code, Options], str | None] = lambda _code, _options: None
    warning: Callable[[Code, Options], str | None] = lambda _code, _options: None
    # Whether PyMatching gets all of a shot's anyons at once, which makes large codes dearer.
    matches_whole_code: Callable[[Options], bool] = lambda _options: False
    needs_graph: bool = True
    lattices_only: bool = False
    only_dim: int | None = None
    reads_charges: bool = True  # then it cannot decode Φ-Λ
    needs_p: bool = False
    uses_priors: bool = False  # p_measure, priors for each fault or shot, and erasures
    weighs_values: bool = False  # shifts, and a chance for each value. Else it ignores shifts.
    cost: Cost = CLUSTERING_COST  # by which `auto` chooses a device

    @property
    def defaults(self) -> Options:
        return {name: option.default for name, option in self.options.items()}


def zero_priors_forbid(code: Code, noise: Noise) -> bool:
    """Returns whether a prior of 0 forbids its fault.

    If all priors are 0, they only say that errors are rare.
    """
    return noise.varies or noise.common_prior(code) != 0


def as_number(value: Any, kind: type[int] | type[float]) -> Any:
    """Converts text to a number. Anything else stays as it is, for the caller's check to name."""
    try:
        return kind(value) if isinstance(value, str) else value
    except ValueError:
        return value
