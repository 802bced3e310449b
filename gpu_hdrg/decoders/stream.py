"""Continuous correction: a sliding window of rounds, whose newest side is a boundary."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpu_hdrg.arguments import whole_number
from gpu_hdrg.arrays import to_host
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.conventions import check_field, unmasked
from gpu_hdrg.codes.syndromes import Locate, check_conventions, reduced, shot_number
from gpu_hdrg.decoders.answers import answer
from gpu_hdrg.decoders.decoder import Decoder, engines_of
from gpu_hdrg.decoders.sampling import check_code
from gpu_hdrg.decoders.stream_priors import RoundPriors, shifts_of_window
from gpu_hdrg.labels import QUDIT
from gpu_hdrg.noise.noise import sampled_code
from gpu_hdrg.noise.priors import Priors, Unexplained
from gpu_hdrg.noise.shifts import Shifts
from gpu_hdrg.problem.cycles import longest_distance
from gpu_hdrg.problem.graph import Integers


class StreamDecoder:
    """Takes rounds as they come, and commits corrections in constant time and memory a round.

    Args:
        code: One round of the code.
        name: As for `Decoder`.
        window: How many rounds are decoded together. By default 2L. For a code with neither L nor
            logicals, it is twice the longest distance that any logicals could give it.
        commit: How many of those, the oldest, become final. By default half.
        shots: Run this many streams side by side. Arrays then have a leading axis of shots.
        p: As for `Decoder`, like all the arguments after it. An array is for one round.
        p_measure: An array of these is for one round too.
        shifts: So is a table of these: a row for each data fault, and if you like for each
            measurement after those.

    Example:
        >>> stream = hdrg.StreamDecoder(hdrg.ToricCode(L=4, dim=3), p=0.01)
        >>> len(stream.push(np.zeros((10, 16), int))), len(stream.finish())
        (4, 6)
    """

    def __init__(
        self,
        code: Code,
        name: str | None = None,
        *,
        window: int | None = None,
        commit: int | None = None,
        shots: int | None = None,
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
        if check_code(code).rounds != 1:
            raise ValueError(
                f"the code has {code.rounds} rounds, but a stream adds its own. Give rounds=1."
            )
        _check_one_round("p", p, code.num_faults)
        _check_one_round("p_measure", p_measure, code.num_checks)
        if p is not None and np.ndim(p) > 0 and p_measure is None:
            raise ValueError("p has a rate for each data fault. Give p_measure too.")
        self._code = sampled_code(code, model)
        self._window = whole_number("window", _usual_window(code) if window is None else window, 2)
        commit = self._window // 2 if commit is None else commit
        self._commit = whole_number("commit", commit, 1, self._window - 1)
        self._lead = () if shots is None else (whole_number("shots", shots, 1),)
        self._shifts = None if shifts is None else Shifts.parse(shifts)
        self._new_decoder = partial(
            Decoder,
            name=name,
            p=p,
            p_measure=p_measure,
            model=model,
            backend=backend,
            workers=workers,
            lam=lam,
            matching=matching,
            shortcuts=shortcuts,
            history=history,
            ensemble=ensemble,
            plaquettes=plaquettes,
            spikes=spikes,
            chi=chi,
        )
        self._sliding = self._decoder_for(code.with_rounds(self._window, open_end=True))
        # A last window of one round may have equal shifts, and so another default.
        self._new_decoder = partial(
            self._new_decoder, name=name or engines_of(self._sliding).spec.name
        )
        self._pending = np.zeros((shots or 1, 0, self._code.num_checks), np.int32)
        window_code, noise = engines_of(self._sliding).code, engines_of(self._sliding).noise
        self._priors = RoundPriors.of(
            window_code.halves.single, noise.rates(window_code), noise.shifts
        )
        self._done = 0

    def push(
        self, rounds: ArrayLike, *, p: ArrayLike | None = None, erased: ArrayLike | None = None
    ) -> Integers:
        """Takes changes of syndrome: one round, or rounds × checks.

        Returns the data corrections that became final, as rounds × faults. Often there are none.

        Args:
            p: As for `Decoder.decode_batch`. For each of these rounds it has a value for each
                data fault, and may go on with one for each measurement. A further axis of dim
                gives the chance of each value.
            erased: The same, with flags.

        Example:
            >>> stream = hdrg.StreamDecoder(hdrg.ToricCode(L=4, dim=3), p=0.01, window=4)
            >>> [len(stream.push(np.zeros(16, int))) for _ in range(6)]
            [0, 0, 0, 2, 0, 2]
        """
        code, commit = self._code, self._commit
        charges, axes, locate = self._checked(rounds)
        pending = np.concatenate([self._pending, charges], axis=1)
        priors = self._priors.extended(Priors(p, erased), axes, pending.shape[:2], locate)
        engines_of(self._sliding).check_takes(priors.without_shots)
        final = [np.zeros((len(pending), 0, code.num_faults), code.shot_dtype)]
        while pending.shape[1] >= self._window:
            data, measurements = self._decode(self._sliding, pending[:, : self._window], priors)
            final.append(data[:, :commit])
            # A wrong measurement in the last final round shows again in the round after it.
            pending, priors = pending[:, commit:], priors.without(commit)
            pending[:, 0] = (pending[:, 0] + measurements[:, commit - 1]) % code.dim
        self._pending, self._priors = pending.copy(), priors
        self._done += commit * (len(final) - 1)
        return self._shaped(np.concatenate(final, axis=1))

    def finish(self) -> Integers:
        """Ends the stream, whose last round must be perfect, and returns the other corrections.

        The decoder is then ready for a new stream.

        Example:
            >>> stream = hdrg.StreamDecoder(hdrg.ToricCode(L=4, dim=3), p=0.01, window=4)
            >>> _ = stream.push(np.zeros((3, 16), int))
            >>> stream.finish().shape
            (3, 32)
        """
        shots, rounds, _ = self._pending.shape
        data: Integers = np.zeros((shots, 0, self._code.num_faults), self._code.shot_dtype)
        if rounds > 0:
            code = self._code.halves.single.with_rounds(rounds)
            if rounds > 1:
                closed = self._decoder_for(code)
            else:  # one round has no measurement fault for p_measure to weigh
                closed = self._decoder_for(code, p_measure=None)
            try:
                data, _ = self._decode(closed, self._pending, self._priors)
            except ValueError as error:
                raise ValueError(
                    f"the stream cannot end here: {error} If nothing else is amiss, push a "
                    "perfect round last."
                ) from error
        self._pending, self._done = self._pending[:, :0], 0
        self._priors = replace(self._priors, held=Priors())
        return self._shaped(data)

    def _decoder_for(self, window: Code, **changes: Any) -> Decoder:
        shifts = None if self._shifts is None else shifts_of_window(self._shifts, window)
        return self._new_decoder(window, shifts=shifts, **changes)

    def _decode(
        self, decoder: Decoder, rounds: Integers, priors: RoundPriors
    ) -> tuple[Integers, Integers]:
        """Returns a window's corrections of data and of measurements, by shot and round."""
        shots, count, checks = rounds.shape
        own = priors.for_window(engines_of(decoder).code.halves.single)
        try:
            corrections = answer(
                engines_of(decoder), rounds.reshape(shots, -1), False, shot_number, own
            )
        except Unexplained as error:
            raise ValueError(
                f"in a window of the stream, {error} A committed round can also leave such a "
                "charge, which a longer window avoids."
            ) from None
        data, measurements = np.split(corrections, [count * self._code.num_faults], axis=1)
        return data.reshape(shots, count, -1), measurements.reshape(shots, -1, checks)

    def _checked(self, rounds: Any) -> tuple[Integers, tuple[int, ...], Locate]:
        """Checks a user's rounds, and returns them as shots × rounds × checks.

        It also returns the given shape without its checks, and a function that names a row.
        """
        check_field("the rounds' array", unmasked("the rounds' array", rounds), self._code.dim)
        array, lead, checks = to_host(rounds), self._lead, self._code.num_checks
        given = array.shape
        if given == (*lead, checks):
            array = array[..., None, :]
        fits = array.shape[:-2] == lead and array.ndim == len(lead) + 2 and given[-1] == checks
        if not fits or array.dtype.kind not in "biuf":
            front = "".join(f"{n}, " for n in lead)
            raise ValueError(
                f"the rounds have shape {given} and type {array.dtype}. Give integers of shape "
                f"({front}{checks}) or ({front}rounds, {checks})."
            )
        count, first = array.shape[-2], self._done + self._pending.shape[1]

        def locate(row: int) -> str:
            place = f"round {first + row % count}"
            return f"shot {row // count}, {place}" if lead else place

        charges = reduced(array.reshape(-1, checks), self._code.dim, locate)
        check_conventions(array.reshape(-1, checks), self._code)
        return charges.reshape(len(self._pending), count, checks), given[:-1], locate

    def _shaped(self, data: Integers) -> Integers:
        return data if self._lead else data[0]


def _check_one_round(setting: str, rates: Any, count: int) -> None:
    if np.ndim(rates) > 0 and np.size(rates) != count:
        raise ValueError(
            f"{setting} has shape {np.shape(rates)}, but a stream takes the rates of one round. "
            f"Give one number, or {count}."
        )


def _usual_window(code: Code) -> int:
    """Returns the default window: twice L, or else twice a bound on the distance.

    A window shorter than the distance lets measurement faults cause failures.
    """
    if code.why_no_graph is not None:
        if code.L is None:
            raise ValueError(
                f"{code!r} has no L to set a window by. Give window, or the code an L."
            )
        return 2 * code.L
    return 2 * (code.given_L or code.graph.distance_bound() or longest_distance(code.graph.edges))
