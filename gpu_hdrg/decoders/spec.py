"""A decoder's name and options, as in `abcb:shortcuts=true`, and what it can be used on."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gpu_hdrg import _native
from gpu_hdrg.arguments import fraction, one_of, switch, whole_number
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.noise import PHI_LAMBDA, Noise

_MWPM = {"revision": 1, "graphs": ("Lattice", "Table"), "reads_charges": True}
_TRAITS: dict[str, Mapping[str, Any]] = {
    **{name: traits for name, traits in _native.programs.items() if traits["decoder"]},
    "mwpm": _MWPM,
}
DECODERS = tuple(_TRAITS)
_USE_PRIORS = ("bp", "mwpm")
_MOST_RUNS = 1024


def _defaults(name: str) -> dict[str, Any]:
    if name in _USE_PRIORS:
        return {"ensemble": 1} if name == "bp" else {}
    options: dict[str, Any] = {"shortcuts": _TRAITS[name]["shortcuts"]}
    if not _TRAITS[name]["reads_charges"]:
        options["history"] = True
    return options | ({"lam": 0.3} if name == "mwm" else {})


def _checked(option: str, value: Any) -> Any:
    if option in ("shortcuts", "history"):
        return switch(option, value)
    try:
        number = (float if option == "lam" else int)(value) if isinstance(value, str) else value
    except ValueError:
        number = value
    if option == "lam":
        return fraction(option, number, "a number from 0 to 1")
    return whole_number(option, number, 1, _MOST_RUNS)


@dataclass(frozen=True)
class DecoderSpec:
    name: str
    options: Mapping[str, Any]

    @classmethod
    def parse(cls, text: str, keywords: Mapping[str, Any] | None = None) -> "DecoderSpec":
        name, *settings = re.split("[:,]", text) if isinstance(text, str) else [text]
        options = _defaults(one_of("decoder", name, DECODERS))
        given = [setting.partition("=")[::2] for setting in settings]
        seen = set()
        for option, value in [*given, *(keywords or {}).items()]:
            if not options:
                raise ValueError(f"{name} has no options. Leave out {option!r}.")
            if one_of(f"{name} option", option, options) in seen:
                raise ValueError(f"the option {option!r} is given twice. Keep one.")
            seen.add(option)
            options[option] = _checked(option, value)
        return cls(name, options)

    @property
    def label(self) -> str:
        """The name, with every option that is not the default."""
        defaults = _defaults(self.name)
        changed = [
            f"{k}={v!r}".lower() for k, v in sorted(self.options.items()) if v != defaults[k]
        ]
        return f"{self.name}:{','.join(changed)}" if changed else self.name

    @property
    def revision(self) -> int:
        return int(_TRAITS[self.name]["revision"])

    @property
    def reads_charges(self) -> bool:
        return bool(_TRAITS[self.name]["reads_charges"])

    @property
    def needs_p(self) -> bool:
        return self.name in ("mwm", "bp")

    def check(self, code: Code, noise: Noise) -> None:
        """Refuses what the decoder cannot do, and warns of what it will ignore."""
        name = self.name
        if not set(code._graph_types()) & set(_TRAITS[name]["graphs"]):
            raise ValueError(
                f"{name} measures distance along a lattice's diagonals, which a check matrix "
                "does not have. Use mwm, diamonds or bp."
            )
        if noise.model == PHI_LAMBDA and self.reads_charges:
            raise ValueError(
                f"{name} reads charges, which phi-lambda hides inside each Φ. Use mwm."
            )
        if noise.model != PHI_LAMBDA and not self.options.get("history", True):
            raise ValueError("history=false applies to the model phi-lambda alone. Leave it out.")
        if name == "mwpm" and code.dim != 2:
            raise ValueError(f"mwpm decodes dim 2 alone, but dim is {code.dim}. Use mwm or bp.")
        if name in _USE_PRIORS:
            return
        if noise.by_fault is not None:
            raise ValueError(
                f"{name} cannot use a probability for each fault. Give one p, or use bp."
            )
        if noise.p_measure != noise.p and code._faults > code._data_faults:
            warnings.warn(
                f"{name} does not weigh by p_measure ({noise.p_measure:g}): HDRG decoders use p "
                "alone, and treat both kinds of fault alike. bp uses both.",
                stacklevel=3,
            )
