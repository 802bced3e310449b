"""Metropolis chains over the errors on which a decoder fails. They stay on the device."""

import math
from typing import Any

import numpy as np
import scipy.sparse

from gpu_hdrg.backends.kernel import Arrays, Kernel
from gpu_hdrg.backends.sources import constant
from gpu_hdrg.codes.model import ModelCode
from gpu_hdrg.decoders.engine import Engine
from gpu_hdrg.problem.graph import Floats, Integers

FLOCK = constant("kFlock")  # chains come in multiples of this
MAX_FAULTS = 2**16 - 1  # the most that the kernel can choose among


class Walk:
    """The noise that the chains sample, at each temperature. The decoder keeps its own weights.

    `odds` always means those of the likeliest fault. As they rise, the other faults catch up, and
    all become uniform together. So a short loop of rare faults is found where failures are common.

    On a circuit, the chains' faults are its mechanisms.
    """

    def __init__(self, engine: Engine, seed: int) -> None:
        code, noise = engine.code, engine.noise
        p = noise.draws(code)
        self.engine, self.own_odds = engine, float(p.max() / (1 - p.max()))
        self._possible = p > 0
        # By fault: the logarithm of its odds over the likeliest's, in the noise itself.
        self.log_relative_odds = np.log(np.where(self._possible, p / (1 - p) / self.own_odds, 1))
        self.has_unequal_rates = noise.has_unequal_rates(code)
        self.span = max(code.view.distance_bound() or 0, 2)  # a failure hangs on fewer errors
        sampling = noise.sampling_fields(code, seed)
        self.key: int = sampling["key"] ^ 1  # apart from the point's direct shots
        stride = min(self.span + self.span // 2, MAX_FAULTS)  # half of all redraws spare those
        fields = {"key": self.key, "stride": stride, "choices": len(p)}
        if isinstance(code, ModelCode):
            fields = sampling | fields | _neighbour_tables(code)
        else:
            fields["phi_lambda"] = sampling["phi_lambda"]
        if noise.shifts is not None:
            fields |= noise.shifts.sampling_fields(code)
        self.kernel = Kernel(engine.device, "walk", code.view, fields)

    def beta(self, odds: float) -> float:
        """Returns the inverse temperature: 1 for the noise itself, 0 where faults are uniform."""
        uniform = self.engine.code.dim - 1
        if self.own_odds >= uniform:
            return 1.0
        return math.log(odds / uniform) / math.log(self.own_odds / uniform)

    def relative_odds(self, odds: float) -> Floats:
        """Returns each fault's odds over those of the likeliest."""
        relative: Floats = np.exp(self.beta(odds) * self.log_relative_odds) * self._possible
        return relative

    def log_odds_slopes(self) -> Floats:
        """Returns how many times faster each fault's log odds rise than the likeliest's."""
        cooling = math.log(self.own_odds / (self.engine.code.dim - 1))
        if cooling == 0:  # the likeliest fault is already uniform, so the ladder has one step
            return np.ones(len(self.log_relative_odds))
        speeds: Floats = 1 + self.log_relative_odds / cooling
        return speeds

    def chances(self, odds: float) -> Floats:
        """Returns each fault's chance of an error."""
        scaled = odds * self.relative_odds(odds)
        chances: Floats = scaled / (1 + scaled)
        return chances

    def capacity(self, odds: float) -> int:
        """Returns the length of a chain's list of errors, which a failure almost never exceeds."""
        mean = math.fsum(self.chances(odds))
        return min(int(mean + 6 * math.sqrt(mean)) + 2 * self.span + 8, len(self._possible))


def _neighbour_tables(code: ModelCode) -> dict[str, Any]:
    """Returns the tables by which a chain swaps a mechanism for one that shares a detector."""
    model, lines, _ = code.opened
    trips = lines.held[code.drawn_mechanisms()] @ lines.vectors[:, : model.detectors]
    by_mechanism = scipy.sparse.csr_array(trips).sorted_indices()
    by_check = scipy.sparse.csr_array(by_mechanism.T).sorted_indices()
    tables = {
        "mechanism_check_start": by_mechanism.indptr,
        "mechanism_checks": by_mechanism.indices,
        "check_mechanism_start": by_check.indptr,
        # With a spare entry, as the kernel takes an empty table for none.
        "check_mechanisms": np.append(by_check.indices, 0),
    }
    most = {"most_mechanism_checks": int(np.diff(by_mechanism.indptr).max(initial=1))}
    return most | {name: np.ascontiguousarray(table, np.int32) for name, table in tables.items()}


class Chains:
    """A batch of Metropolis chains on the device, each of which holds a failing error or none.

    They come in flocks of `FLOCK` chains, and a flock's number fixes its random stream. The caller
    must hold a lease on the device.
    """

    def __init__(self, walk: Walk, flocks: Integers, odds: float) -> None:
        """Draws one shot for each chain, which the chain keeps if the decoder fails on it."""
        self._walk, self._flocks, self._capacity = walk, flocks, walk.capacity(odds)
        self._steps = 0
        self._set_odds(odds)
        self._state = self._step({})
        self._advance(1)

    def weights(self) -> Integers:
        """Returns how many errors each chain holds. It is 0 for one that holds no failure."""
        return self._walk.engine.device.download(self._state["weights"]).ravel()

    def log_relative_odds(self) -> Floats:
        """Returns, for each chain, the sum of the walk's `log_relative_odds` over its errors."""
        lists = self._walk.engine.device.download(self._state["lists"])
        held = lists[:, :, 0].reshape(-1, lists.shape[-1])  # a weight, then faults and values
        used = np.arange(self._capacity) < held[:, :1]
        sums: Floats = (self._walk.log_relative_odds[held[:, 1::2] * used] * used).sum(axis=1)
        return sums

    def move(self, parents: Integers, odds: float, steps: int) -> None:
        """Gives each chain its parent's error, and then takes `steps` steps at these odds."""
        last = {"last_lists": self._state["lists"], "parents": parents.astype(np.int32)}
        self._set_odds(odds)
        self._state = self._step(last)
        self._advance(steps)

    def _set_odds(self, odds: float) -> None:
        relative = self._walk.engine.device.upload(self._walk.relative_odds(odds))
        self._noise = {"scale": odds, "gap": 1 / math.log1p(odds), "relative_odds": relative}

    def _advance(self, steps: int) -> None:
        engine = self._walk.engine
        for _ in range(steps):
            state = self._state
            syndromes = state["offered_syndromes"].reshape(-1, engine.code.num_checks)
            last = {"last_lists": state["lists"], "last_values": state["offered_values"]}
            self._state = self._step(last | {"predictions": engine.judge(syndromes)})

    def _step(self, last: dict[str, Any]) -> Arrays:
        code, self._steps = self._walk.engine.code, self._steps + 1
        inputs = {"numbers": self._flocks, "step": self._steps, "capacity": self._capacity}
        inputs |= self._noise
        shapes = {
            "lists": (FLOCK, 2, 2 * self._capacity + 1),
            "offered_values": (FLOCK, code.num_logicals),
            "offered_syndromes": (FLOCK, code.num_checks),
            "weights": (FLOCK,),
        }
        return self._walk.kernel.run_on_device(len(self._flocks), inputs | last, shapes)
