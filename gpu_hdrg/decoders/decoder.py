"""The public decoder."""

import os
from collections.abc import Callable
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from gpu_hdrg.arguments import switch, whole_number
from gpu_hdrg.backends.cpu import CPU
from gpu_hdrg.backends.cupy_arrays import (
    empty_results,
    store,
    using_gpu_of,
    with_memory_for,
)
from gpu_hdrg.backends.workers import MOST_WORKERS
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.model import ModelCode
from gpu_hdrg.codes.syndromes import (
    as_rows,
    check_conventions,
    shot_number,
)
from gpu_hdrg.decoders.answers import answer, check_has_confidence, for_each_checked_batch
from gpu_hdrg.decoders.anyons.moves import Move, Moves
from gpu_hdrg.decoders.engines import Engines
from gpu_hdrg.decoders.ml.likelihood import LikelihoodEngine, class_shape
from gpu_hdrg.decoders.parity import LEAST_P
from gpu_hdrg.decoders.sampling import check_code
from gpu_hdrg.decoders.spec import DecoderSpec, default_decoder
from gpu_hdrg.labels import QUDIT
from gpu_hdrg.noise.noise import Noise, sampled_code, shifts_on
from gpu_hdrg.noise.priors import Priors
from gpu_hdrg.problem.graph import Floats, Integers


class Decoder:
    """Finds corrections with `check_matrix @ correction ≡ syndrome (mod dim)`.

    Args:
        code: The code.
        name: `mwm`, `bp`, `bp-lsd`, `ml`, `bravyi-haah`, `abcb`, `abcb-enhanced`, `diamonds` or
            `mwpm`. The default is `bp-lsd` where the faults form no graph, `bp` for any other
            detector error model and for unequal `shifts` up to dim 16, and otherwise `mwm`.
        p: The error rate that sets the weights. `mwm`, `bp`, `bp-lsd` and `ml` need it, but not on
            a detector error model. They and `mwpm` also take a probability for each fault.
        p_measure: The chance of a wrong measurement, by default `p`, or one for each check of a
            round. `mwm`, `bp`, `bp-lsd` and `mwpm` use it, and the others warn if it differs.
        shifts: The relative chances of the values 1 to dim-1, given that a fault errs: one row for
            all data faults, or a row for each fault. By default all are alike. `bp`, `bp-lsd` and
            `ml` weigh them, up to dim 16. The HDRG decoders decode as without them.
        model: `qudit`, `depolarizing`, or `phi-lambda` on a code of dim 6. With `depolarizing`,
            each round of a syndrome or a correction has the X half and then the Z half.
        backend: `auto`, `cpu` or `cuda`. `auto` takes a GPU for the calls that are faster there.
        workers: How many cores share a batch on the CPU. The answers do not depend on it.
        lam: For `mwm`: the paper's λ, from 0 to 1. This and the options below can follow the name
            instead, as in `"mwm:lam=0.5"`.
        matching: For `mwm`: `exact`, or `greedy`, which never waits for PyMatching.
        shortcuts: For the HDRG decoders: whether paths cross neutral clusters for free.
        history: Under `phi-lambda`: whether the paths of the Φs give the priors of the Λs.
        ensemble: For `bp` and `bp-lsd`: the number of runs, from which it makes one answer.
        plaquettes: For `bp`: whether to sum the loop round each square exactly.
        spikes: For `bp` above dim 16: how many values a message keeps.
        chi: For `ml`: a fixed bond dimension. By default it grows as each shot needs.

    Example:
        >>> code = hdrg.ToricCode(L=5, dim=3)
        >>> error = np.zeros(code.num_faults, int)
        >>> error[7] = 2
        >>> correction = hdrg.Decoder(code, p=0.1).decode(code.check_matrix @ error % 3)
        >>> np.array_equal(correction, error)
        True
    """

    def __init__(
        self,
        code: Code,
        name: str | None = None,
        *,
        p: ArrayLike | None = None,
        p_measure: ArrayLike | None = None,
        shifts: ArrayLike | None = None,
        model: str = QUDIT,
        backend: str = "auto",
        workers: int = 1,
        lam: float | None = None,
        matching: str | None = None,
        shortcuts: bool | None = None,
        history: bool | None = None,
        ensemble: int | None = None,
        plaquettes: bool | None = None,
        spikes: int | None = None,
        chi: int | None = None,
    ) -> None:
        code = sampled_code(check_code(code), model)
        offered = {
            "lam": lam,
            "matching": matching,
            "shortcuts": shortcuts,
            "history": history,
            "ensemble": ensemble,
            "plaquettes": plaquettes,
            "spikes": spikes,
            "chi": chi,
        }
        options = {option: value for option, value in offered.items() if value is not None}
        own_shifts = shifts_on(code, model, shifts)
        name = default_decoder(code, own_shifts) if name is None else name
        spec = DecoderSpec.parse(name, options)
        if p is None and not isinstance(code, ModelCode):
            if spec.kind.needs_p or p_measure is not None:
                raise ValueError(
                    f"{spec.name} needs the error rate. Give p, as in p=0.1 or --p 0.1."
                )
            p = LEAST_P
        noise = Noise.on(code, p, p_measure, model, shifts=own_shifts)
        spec.check(code, noise)
        workers = whole_number("workers", workers, 1, MOST_WORKERS)
        self.__setstate__((code, spec, noise, backend, workers))

    @property
    def backend(self) -> str:
        """`cpu` or `cuda`: where large batches run. The logger `gpu_hdrg` says why."""
        return self._engines.devices.preferred.backend

    def __repr__(self) -> str:
        return f"<Decoder: {self._spec.label} on {self._code!r}, {self._engines.devices}>"

    def __getstate__(self) -> tuple[Any, ...]:
        return self._code, self._spec, self._noise, self._backend, self._workers

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._code, self._spec, self._noise, self._backend, self._workers = state
        self._built = Engines(*state)
        self._process = os.getpid()

    @property
    def _engines(self) -> Engines:
        if self._process != os.getpid():  # a forked child cannot use its parent's GPU or workers
            self.__setstate__(self.__getstate__())
        return self._built

    def decode(
        self, syndrome: ArrayLike, *, p: ArrayLike | None = None, erased: ArrayLike | None = None
    ) -> Integers:
        """Returns the correction of one shot.

        It has a value for each fault, as do `p` and `erased`, which are as for `decode_batch`.

        Example:
            >>> chain = hdrg.Code.from_check_matrix([[1, -1, 0], [0, 1, -1]], 3, logicals=[1, 0, 0])
            >>> hdrg.Decoder(chain, p=0.1).decode([2, 0]).tolist()
            [2, 0, 0]
        """
        correction: Integers = self._check_and_decode(
            syndrome, p, erased, predict=False, batch=False
        )[0]
        return correction

    @overload
    def decode_batch(
        self,
        syndromes: ArrayLike,
        *,
        p: ArrayLike | None = None,
        erased: ArrayLike | None = None,
        return_confidence: Literal[False] = False,
    ) -> Integers: ...
    @overload
    def decode_batch(
        self,
        syndromes: ArrayLike,
        *,
        p: ArrayLike | None = None,
        erased: ArrayLike | None = None,
        return_confidence: Literal[True],
    ) -> tuple[Integers, Floats]: ...
    def decode_batch(
        self,
        syndromes: ArrayLike,
        *,
        p: ArrayLike | None = None,
        erased: ArrayLike | None = None,
        return_confidence: bool = False,
    ) -> Any:
        """Returns corrections, shots × faults, for syndromes, shots × checks.

        A CuPy array gives a CuPy array. A shot may keep its rounds, and on a lattice its rows, as
        further axes.

        Args:
            p: Shots × faults: each shot's priors, from 0 to 1, in place of the decoder's own. For
                `bp`, `bp-lsd` and `ml` it may be shots × faults × dim: the relative chances of the
                values 0 to dim-1, in place of the shifts too.
            erased: Shots × faults: true where a fault was erased, so that any value is as likely.
            return_confidence: For `bp` and `bp-lsd`: also return an estimate of each shot's logical
                gap, the natural logarithm of how much likelier its answer is than the best with
                other logical values. The lower it is, the likelier the shot is to have failed.

        Example:
            >>> chain = hdrg.Code.from_check_matrix([[1, -1, 0], [0, 1, -1]], 3, logicals=[1, 0, 0])
            >>> hdrg.Decoder(chain, p=0.1).decode_batch([[2, 0], [1, 2]]).tolist()
            [[2, 0, 0], [0, 2, 0]]
        """
        return self._check_and_decode(
            syndromes, p, erased, predict=False, confident=return_confidence
        )

    @overload
    def predict_batch(
        self,
        syndromes: ArrayLike,
        *,
        p: ArrayLike | None = None,
        erased: ArrayLike | None = None,
        return_confidence: Literal[False] = False,
    ) -> Integers: ...
    @overload
    def predict_batch(
        self,
        syndromes: ArrayLike,
        *,
        p: ArrayLike | None = None,
        erased: ArrayLike | None = None,
        return_confidence: Literal[True],
    ) -> tuple[Integers, Floats]: ...
    def predict_batch(
        self,
        syndromes: ArrayLike,
        *,
        p: ArrayLike | None = None,
        erased: ArrayLike | None = None,
        return_confidence: bool = False,
    ) -> Any:
        """Returns the logical values, shots × logicals, of what `decode_batch` would return.

        Example:
            >>> chain = hdrg.Code.from_check_matrix([[1, -1, 0], [0, 1, -1]], 3, logicals=[1, 0, 0])
            >>> hdrg.Decoder(chain, p=0.1).predict_batch([[2, 0], [1, 2]]).tolist()
            [[2], [0]]
        """
        return self._check_and_decode(
            syndromes, p, erased, predict=True, confident=return_confidence
        )

    def likelihoods(
        self, syndromes: ArrayLike, *, p: ArrayLike | None = None, erased: ArrayLike | None = None
    ) -> Floats:
        """Returns shots × dim: each logical value's chance, given the syndrome. For `ml` only.

        The arguments are as for `decode_batch`. Unless `chi` is fixed, it grows until two sums
        agree to about 0.1 in each chance, and far closer in those near 0 or 1. Under depolarizing
        noise it returns shots × dim × dim, by the first half's value and then the second's.

        Example:
            >>> decoder = hdrg.Decoder(hdrg.PlanarCode(L=3, dim=3), "ml", p=0.1)
            >>> decoder.likelihoods(np.zeros((1, 6), int)).round(2).tolist()
            [[1.0, 0.0, 0.0]]
        """
        code = self._code
        if not isinstance(self._engines.first, LikelihoodEngine):
            raise ValueError(f"{self._spec.name} has no likelihoods. Use ml, on a planar code.")
        rows = as_rows(syndromes, code, batch=True)
        priors = Priors.shaped(code, len(rows), p, erased)
        chances = np.empty((len(rows), *class_shape(code)))

        def keep(batch: slice, own: Any, charges: Any, own_priors: Priors) -> None:
            chances[batch] = own.likelihoods(charges, own_priors)

        for_each_checked_batch(self._engines, rows, priors, shot_number, code.dim, keep)
        _check_conventions(rows, code)
        results: Floats = empty_results(rows, chances.shape, np.float64)
        with using_gpu_of(rows):
            store(results, slice(None), chances, CPU)
        return results

    def decode_anyons(self, positions: ArrayLike, fuse: Callable[[Move], bool]) -> list[Move]:
        """Clusters anyons whose charges are hidden, and returns the moves that it asked for.

        `positions` are the anyons' check indices. `fuse` is told each `Move`, carries it out in
        your simulator, and answers whether the result is neutral. For Φ-Λ, give the Φs alone,
        and answer whether the result is no longer a Φ.

        Example:
            >>> decoder = hdrg.Decoder(hdrg.ToricCode(L=6, dim=3), p=0.1)
            >>> len(decoder.decode_anyons([0, 1, 21, 22], fuse=lambda move: True))
            2
        """
        hidden = self._engines.hidden_on(self._engines.devices.for_small_calls)
        return hidden.decode(positions, _callback(fuse))

    def decode_anyons_batch(self, occupied: ArrayLike, fuse: Callable[[Moves], Any]) -> None:
        """Runs `decode_anyons` on many shots: shots × checks of bools, true at the anyons.

        `fuse` is told many `Moves` at once, and returns a bool for each. The calls are the same on
        every back end.

        Example:
            >>> def fuse(moves):
            ...     print(len(moves))
            ...     return np.ones(len(moves), bool)
            >>> decoder = hdrg.Decoder(hdrg.ToricCode(L=6, dim=3), p=0.1)
            >>> decoder.decode_anyons_batch([np.isin(range(36), [0, 1, 21, 22])], fuse)
            2
        """
        rows = as_rows(occupied, self._code, batch=True)
        self._engines.hidden_for(rows).decode_batch(rows, _callback(fuse))

    def _check_and_decode(
        self,
        syndromes: Any,
        p: Any,
        erased: Any,
        predict: bool,
        batch: bool = True,
        confident: bool = False,
    ) -> Any:
        """Checks and decodes the arguments of `decode`, `decode_batch` or `predict_batch`."""
        confident = switch("return_confidence", confident)
        if confident:
            check_has_confidence(self._engines)
        rows = as_rows(syndromes, self._code, batch)
        priors = Priors.shaped(self._code, len(rows) if batch else None, p, erased)
        confidence = empty_results(rows, (len(rows),), np.float64) if confident else None
        results = answer(self._engines, rows, predict, shot_number, priors, confidence)
        _check_conventions(rows, self._code)
        return (results, confidence) if confident else results


def engines_of(decoder: Decoder) -> Engines:
    """Returns a decoder's engines, for the parts of this package that build on one."""
    return decoder._engines  # noqa: SLF001


def _callback(fuse: Any) -> Any:
    if not callable(fuse):
        raise ValueError(f"fuse {fuse!r:.60} is not a function. Give one that makes the moves.")
    return fuse


def _check_conventions(rows: Any, code: Code) -> None:
    """Runs `check_conventions`. On a GPU, the decoder's scratch may have to make room for it."""
    with_memory_for("checking the syndromes", rows, lambda: check_conventions(rows, code))
