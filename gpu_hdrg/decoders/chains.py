"""Metropolis chains over the errors on which a decoder fails. They stay on the device."""

import math
from typing import Any

import numpy as np

from gpu_hdrg.backends.kernel import BY_SHOT, Arrays, Kernel
from gpu_hdrg.backends.sources import constant
from gpu_hdrg.codes.graph import Integers
from gpu_hdrg.decoders.engine import Engine

FLOCK = constant("kFlock")  # chains come in multiples of this
MAX_FAULTS = 2**16 - 1  # the most that the kernel can choose among


class Walk:
    """The noise's odds are all scaled by one factor. The decoder keeps its own weights.

    `odds` always means those of the likeliest fault.
    """

    def __init__(self, engine: Engine, seed: int) -> None:
        code, noise = engine.code, engine.noise
        p = noise.draws(code)
        self.engine, self.own_odds = engine, float(p.max() / (1 - p.max()))
        self.relative_odds = p / (1 - p) / self.own_odds
        self.span = max(code._distance_bound() or 0, 2)  # a failure hangs on fewer errors
        sampling = noise.sampling_fields(code, seed)
        self.key: int = sampling["key"] ^ 1  # apart from the point's direct shots
        stride = min(self.span + self.span // 2, MAX_FAULTS)  # half of all redraws spare those
        fields = {"key": self.key, "phi_lambda": sampling["phi_lambda"], "stride": stride}
        fields |= code._fields() | {"relative_odds": self.relative_odds}
        self.kernel = Kernel(engine.device, "walk", code._graph_types(), fields)

    def mean_weight(self, odds: float) -> float:
        scaled = odds * self.relative_odds
        return math.fsum(scaled / (1 + scaled))

    def capacity(self, odds: float) -> int:
        """More errors than a failing shot all but ever has."""
        mean = self.mean_weight(odds)
        return min(int(mean + 6 * math.sqrt(mean)) + 2 * self.span + 8, self.engine.code._faults)


class Chains:
    """The caller has a seat. A flock's number fixes its random stream."""

    def __init__(self, walk: Walk, flocks: Integers, odds: float) -> None:
        """Each draws one shot, and holds it if it fails."""
        self._walk, self._flocks, self._capacity = walk, flocks, walk.capacity(odds)
        self._steps = 0
        self._state = self._step(odds, {})
        self._advance(odds, 1)

    def weights(self) -> Integers:
        """How many errors each holds. It is 0 for one that holds no failure."""
        return self._walk.engine.device.download(self._state["weights"]).ravel()

    def move(self, parents: Integers, odds: float, steps: int) -> None:
        """Each takes its parent's error, and walks on at these odds."""
        last = {"last_lists": self._state["lists"], "parents": parents.astype(np.int32)}
        self._state = self._step(odds, last)
        self._advance(odds, steps)

    def _advance(self, odds: float, steps: int) -> None:
        engine = self._walk.engine
        for _ in range(steps):
            state = self._state
            syndromes = state["offered_syndromes"].reshape(-1, engine.code._checks)
            last = {"last_lists": state["lists"], "last_values": state["offered_values"]}
            self._state = self._step(odds, last | {"predictions": engine.judge(syndromes)})

    def _step(self, odds: float, last: dict[str, Any]) -> Arrays:
        code, self._steps = self._walk.engine.code, self._steps + 1
        inputs = {"numbers": self._flocks, "step": self._steps, "capacity": self._capacity}
        inputs |= {"scale": odds, "gap": 1 / math.log1p(odds)}
        shapes = {
            "lists": (BY_SHOT, FLOCK, 2, 2 * self._capacity + 1),
            "offered_values": (BY_SHOT, FLOCK, code._logical_count),
            "offered_syndromes": (BY_SHOT, FLOCK, code._checks),
            "weights": (BY_SHOT, FLOCK),
        }
        return self._walk.kernel.run_on_device(len(self._flocks), inputs | last, shapes)
