"""One point of a sweep: all that its counts depend on, but for the seed."""

from dataclasses import dataclass, replace
from typing import Any

from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.models.model_code import ModelCode
from gpu_hdrg.codes.noise import EXPERIMENT, Noise

DECODING, RARE = "decoding", "rare"
PERCOLATION_REVISION = EXPERIMENT_REVISION = 1
P, P_ERASE = AXES = ("p", "p_erase")  # the rates along which a threshold can lie


@dataclass(frozen=True)
class Point:
    kind: str  # decoding, rare, subgraph or syndrome
    code: Code
    noise: Noise
    decoder: str  # empty for percolation and for experiments
    revision: int

    def labels(self) -> dict[str, Any]:
        """A label that is unknown is None."""
        p: float | None = self.noise.p
        p_measure: float | None = self.noise.p_measure
        if isinstance(self.code, ModelCode):
            p = p_measure = self.code._labels.p
        return {
            "kind": self.kind,
            "code": self.code._family,
            **({} if self.code.name == self.code._family else {"name": self.code.name}),
            "code_id": self.code._digest,
            "model": self.noise.model,
            "dim": None if self.noise.model == EXPERIMENT else self.code.dim,
            "L": self.code.L,
            "rounds": self.code._labelled_rounds,
            "p": p,
            "p_measure": p_measure,
            "decoder": self.decoder,
            "revision": self.revision,
            "p_erase": self.noise.p_erase,
        }

    def canonical(self) -> "Point":
        """With one round, p_measure has no effect, and is p."""
        if self.code.rounds > 1:
            return self
        return replace(self, noise=replace(self.noise, p_measure=self.noise.p))

    def order(self) -> tuple[Any, ...]:
        labels = self.labels()
        rest = (
            "model",
            "decoder",
            "revision",
            "dim",
            "L",
            "rounds",
            "p",
            "p_measure",
            "p_erase",
            "code_id",
        )
        known_last = (-1 if labels[name] is None else labels[name] for name in rest)
        return (self.kind, self.code._family, self.code.name, *known_last)
