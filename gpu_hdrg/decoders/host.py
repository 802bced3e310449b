"""Engines whose last stage runs on the host. Beside a GPU, worker processes share that stage."""

import secrets
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from gpu_hdrg.arrays import to_host
from gpu_hdrg.backends.device import Device
from gpu_hdrg.backends.kernel import Arrays, Uncleared
from gpu_hdrg.cache import BuildCache
from gpu_hdrg.codes.code import Code
from gpu_hdrg.decoders.engine import ITERATIONS, OUTCOME_WORDS, VERDICT, Engine, Trials
from gpu_hdrg.decoders.sampling import ErrorSampler
from gpu_hdrg.noise.noise import Noise
from gpu_hdrg.noise.priors import NO_PRIORS, Priors
from gpu_hdrg.problem.graph import Integers

_finishers = BuildCache["Finisher"]()  # in a worker


class Finisher(ABC):
    """The stage of a decoder that runs on the host. Each process that uses it builds it once."""

    def __init__(self, code: Code, noise: Noise) -> None:
        self.code, self.noise = code, noise
        self._token = secrets.token_hex(16)
        self._checks = code.graph.edges.incidence(code.dim)

    def __reduce__(self) -> tuple[Any, ...]:
        return _revive, (self._token, type(self), self.code, self.noise)

    @abstractmethod
    def _correct(self, shots: Arrays) -> Integers:
        """Returns corrections from `syndromes`, any priors, and the kernels' results."""

    def correct(self, shots: Arrays) -> Integers:
        charges = shots.keys() - set(Priors._fields)
        return self._correct(shots | {k: shots[k].astype(np.int32, copy=False) for k in charges})

    def wrong_logicals(self, shots: Arrays) -> Any:
        """Decodes, and returns a mask of shots × logicals that is true where it failed.

        `shots` must also hold their `errors` and `numbers`.
        """
        shots = dict(shots)
        errors, numbers = shots.pop("errors"), shots.pop("numbers")
        left = errors - self.correct(shots)
        if (bad := (self._checks @ left.T % self.code.dim).any(axis=0)).any():
            raise Uncleared(f"shot {numbers[np.argmax(bad)]}")
        return self.logical_values(left) != 0

    def checked_values(self, shots: Arrays) -> Integers:
        """Returns the corrections' logical values, after checking that they fit the syndromes."""
        corrections = self.correct(shots)
        if (((self._checks @ corrections.T).T - shots["syndromes"]) % self.code.dim).any():
            raise Uncleared("a chain's shot")
        return self.logical_values(corrections)

    def logical_values(self, rows: Integers) -> Integers:
        values: Integers = (self.code.graph.edges.logicals @ rows.T).T % self.code.dim
        return values


def _revive(token: str, kind: type[Finisher], code: Code, noise: Noise) -> Finisher:
    """Unpickles a finisher, from this process's cache if it has been built before."""
    return _finishers.get(token, code.cache_weight, lambda: kind(code, noise))


class HostEngine(Engine):
    """A decoder whose corrections are made by a `Finisher`, on the CPU."""

    def __init__(self, finisher: Finisher, device: Device) -> None:
        super().__init__(finisher.code, finisher.noise, device)
        self._finisher = finisher

    def _begin(self, syndromes: Integers, priors: Priors) -> tuple[Arrays, Integers]:
        """Runs the kernels' part, if there is one. Returns arrays for the host, and outcomes."""
        outcomes = np.zeros((len(syndromes), OUTCOME_WORDS), np.int32)
        outcomes[:, ITERATIONS] = 1
        return {}, outcomes

    def decode(self, syndromes: Integers, priors: Priors = NO_PRIORS) -> tuple[Integers, Integers]:
        begun, outcomes = self._begin(syndromes, priors)
        begun |= {name: to_host(rows) for name, rows in priors.given.items()}
        return self._spread(self._finisher.correct, begun | {"syndromes": syndromes}), outcomes

    def bring(self, syndromes: Any) -> Any:
        return to_host(syndromes)

    def bring_if_in_range(self, syndromes: Any) -> Any | None:
        return None

    def correct(self, syndromes: Any, priors: Priors = NO_PRIORS) -> Any:
        return self.decode(syndromes, priors)[0]

    def predict(self, syndromes: Any, priors: Priors = NO_PRIORS) -> Any:
        return self._finisher.logical_values(self.correct(syndromes, priors))

    def judge(self, syndromes: Any) -> Any:
        syndromes = self.device.download(syndromes)
        shots = self._begin(syndromes, NO_PRIORS)[0] | {"syndromes": syndromes}
        values = self._spread(self._finisher.checked_values, shots)
        return self.device.upload(np.ascontiguousarray(values, np.int32))

    def trials(self, seed: int) -> Trials:
        sampler = ErrorSampler(self.code, self.noise, seed, self.device)

        def run(numbers: Integers) -> tuple[Integers, Any]:
            errors, syndromes, priors = sampler.draw_with_priors(numbers)
            begun, outcomes = self._begin(syndromes, priors)
            shots = begun | {"syndromes": syndromes, "errors": errors, "numbers": numbers}
            wrong = self._spread(self._finisher.wrong_logicals, shots | priors.given)
            outcomes[:, VERDICT] = wrong.any(axis=1)
            return outcomes, wrong

        return Trials(sampler.kernel, self.code.num_faults, run)

    def _spread(self, function: Callable[[Arrays], Integers], shots: Arrays) -> Integers:
        """Applies `function` to the shots, in chunks over the host's workers."""
        count = len(shots["syndromes"])
        size = max(1, -(-count // self.device.host_workers))
        chunks = [{k: v[i : i + size] for k, v in shots.items()} for i in range(0, count, size)]
        if len(chunks) == 1:  # not worth sending to a worker
            return function(shots)
        return np.concatenate(list(self.device.spread(function, chunks)))
