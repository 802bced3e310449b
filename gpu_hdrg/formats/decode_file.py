"""Decodes a file of syndromes into a file of corrections."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np

from gpu_hdrg.arguments import one_of, whole_number
from gpu_hdrg.codes.model import ModelCode
from gpu_hdrg.codes.syndromes import Locate, check_conventions, oriented, reduced, shot_number
from gpu_hdrg.decoders.answers import answer, answer_width, check_has_confidence, check_has_logicals
from gpu_hdrg.decoders.decoder import Decoder, engines_of
from gpu_hdrg.decoders.engines import Engines
from gpu_hdrg.formats.files import Inputs, PathLike, refuse_overwrites
from gpu_hdrg.formats.kinds import DIGITS, STIM_FORMATS
from gpu_hdrg.formats.shots_out import output_type, type_for_fractions, writing_shots
from gpu_hdrg.formats.side_rows import Take, checked_observables, open_rows
from gpu_hdrg.formats.source import open_source
from gpu_hdrg.formats.syndromes_in import Shots
from gpu_hdrg.noise.priors import Priors
from gpu_hdrg.problem.graph import Integers

Keep = Callable[[Any], None]
_MOST_READS = 64  # of the reader's batches, joined into one for the decoder


class Decoded(int):
    """The number of shots that were decoded, with the number that failed as `failures`.

    That is None unless the shots' true observables were given.
    """

    failures: int | None = None


def decode_file(
    decoder: Decoder,
    source: PathLike,
    out: PathLike,
    *,
    predict: bool = False,
    raw: bool = False,
    dataset: str | None = None,
    header: bool | None = None,
    priors: PathLike | None = None,
    erased: PathLike | None = None,
    observables: PathLike | None = None,
    appended_observables: bool | None = None,
    in_format: str | None = None,
    out_format: str | None = None,
    shots: int | None = None,
    confidence: PathLike | None = None,
) -> Decoded:
    """Decodes each row of `source` into a row of `out`, in bounded memory. Returns their number.

    Both may be .npy, .npz, HDF5, text or Stim's 01, b8 and dets, or `-` for the standard streams.
    `source` may also be ptb64, r8 or hits. If any row is bad, nothing is written. Given the true
    observables, the number that is returned also has the attribute `failures`.

    Args:
        predict: Write the corrections' logical values alone.
        raw: The rows are measurement outcomes, round by round, and not their changes.
        dataset: The array to read, in a file that has several. `FILE:NAME` says the same.
        header: Whether a first row that counts 0, 1, 2, ... is a header, where it could be data.
        priors: A file with a row of priors for each shot, or one row for them all. An array of
            shots × faults × dim has the chance of each value.
        erased: A file with a row for each shot, which is 1 at each erased fault.
        observables: A file with each shot's true logical values.
        appended_observables: Whether those follow each syndrome in `source`. Only a dets file
            shows that by itself.
        in_format: `b8`, `ptb64`, `r8` or `hits`, where the name does not say so.
        out_format: In place of the suffix of `out`.
        shots: How many `source` must have. A b8 file cannot show that it is whole.
        confidence: A further file to write, with each shot's logical gap, as `decode_batch` gives
            it. It may be text, .npy, .npz or HDF5.

    Example:
        >>> code = hdrg.ToricCode(L=4, dim=3)
        >>> np.save("syndromes.npy", hdrg.sample(code, 0.1, 5, seed=1)[1])
        >>> hdrg.decode_file(hdrg.Decoder(code, p=0.1), "syndromes.npy", "corrections.csv")
        5
    """
    engines, inputs = engines_of(decoder), Inputs()
    code, width = engines.code, answer_width(engines.code, predict)
    suffix = output_type(out, out_format, code.dim)
    in_format = None if in_format is None else one_of("in_format", in_format, STIM_FORMATS)
    if header is None and (in_format == DIGITS or os.fspath(source).endswith(f".{DIGITS}")):
        header = False
    expected = None if shots is None else whole_number("shots", shots, 0)
    if observables is not None or appended_observables:
        check_has_logicals(code)
    if raw and isinstance(code, ModelCode):
        raise ValueError("a detector error model takes detectors, not outcomes. Leave out raw.")
    paths = {"priors": priors, "erased": erased, "observables": observables}
    for name, path in (paths | {"confidence": confidence}).items():
        if path is not None and not isinstance(path, str | os.PathLike):
            raise ValueError(f"{name} takes a file's name. For arrays, use Decoder.decode_batch.")
    if sum(str(path).partition(":")[0] == "-" for path in (source, *paths.values())) > 1:
        raise ValueError("standard input can be only one of the inputs. Give the others as files.")

    if confidence is not None:
        check_has_confidence(engines)
        if os.path.realpath(os.path.expanduser(confidence)) == os.path.realpath(
            os.path.expanduser(out)
        ):
            raise ValueError(f"{out} cannot take the confidence too. Give that a file of its own.")

    with ExitStack() as outputs:
        keep_gaps = None
        if confidence is not None:
            gaps = writing_shots(
                confidence, type_for_fractions(confidence), "confidence", (), float
            )
            keep_gaps = outputs.enter_context(gaps)
        name = "logical_values" if predict else "corrections"
        keep = outputs.enter_context(writing_shots(out, suffix, name, (width,), code.shot_dtype))
        decoding = _FileDecoding(engines, predict, raw, keep, keep_gaps)
        with (
            open_rows(priors, "priors", code, inputs) as take_priors,
            open_rows(erased, "erased", code, inputs, in_format) as take_erased,
            open_rows(observables, "observables", code, inputs, in_format) as take_observables,
            open_source(source, inputs, dataset, in_format) as opened,
        ):
            refuse_overwrites(inputs, out, confidence)
            given = Shots(opened, code, appended_observables, decoding.could_be_data, header)
            decoding.decode(given, take_priors, take_erased, take_observables)
            if observables is not None and given.has_observables:
                raise ValueError(f"{opened.name} has its observables. Leave out {observables}.")
            if appended_observables and given.lists_only_ones:
                decoding.check_some_observable_flipped(opened.name)
            if expected not in (None, decoding.shots):
                raise ValueError(
                    f"{opened.name} has {decoding.shots} shots, not {expected}. Is it the right "
                    "file?"
                )
            is_judged = observables is not None or given.has_observables
        refuse_overwrites(inputs, out, confidence)  # only now is all that a pipe gave known
    decoded = Decoded(decoding.shots)
    decoded.failures = decoding.failures if is_judged else None
    return decoded


class _FileDecoding:
    """Decodes a file's shots batch by batch, and counts them and their failures.

    `keep` gets each batch's corrections or their logical values, and `keep_gaps` their confidence.
    """

    def __init__(
        self, engines: Engines, predict: bool, raw: bool, keep: Keep, keep_gaps: Keep | None
    ) -> None:
        self._keep, self._keep_gaps = keep, keep_gaps
        self._engines, self._code, self._predict, self._raw = engines, engines.code, predict, raw
        self.shots = self.failures = 0
        self._any_flipped = False

    def decode(
        self, given: Shots, take_priors: Take, take_erased: Take, take_observables: Take
    ) -> None:
        # All workers wait at the end of a batch, so more workers get larger ones.
        reads = min(2 * self._engines.workers - 1, _MOST_READS)
        for rows, appended, locate in given.batches(reads):
            priors = Priors(take_priors(len(rows)), take_erased(len(rows)))
            syndromes = self._syndromes(rows, locate)
            gaps = None if self._keep_gaps is None else np.empty(len(rows))
            found = answer(self._engines, syndromes, self._predict, locate, priors, gaps)
            truth = take_observables(len(rows))
            if truth is None and appended is not None:
                truth = checked_observables(appended, self._code.dim, locate)
            if truth is not None:
                self._count_failures(found, truth)
            self.shots += len(rows)
            check_conventions(rows, self._code)
            self._keep(found)
            if self._keep_gaps is not None:
                self._keep_gaps(gaps)

    def could_be_data(self, row: Any) -> bool:
        """Returns whether a row that may be a header is also a possible shot."""
        try:
            charges = reduced(self._syndromes(row[None], shot_number), self._code.dim, shot_number)
            oriented(self._code, charges, shot_number)
        except ValueError:
            return False
        return True

    def check_some_observable_flipped(self, name: str) -> None:
        """Refuses a file that lists only its ones, if it seems to lack its observables."""
        if self.failures and not self._any_flipped:
            raise ValueError(
                f"{name} names no observable, though {self.failures} correction(s) flip one. It "
                "seems to have been written without them. Write it with its observables, or give "
                "them in a file of their own."
            )

    def _syndromes(self, rows: Any, locate: Locate) -> Any:
        """Returns the rows, or for raw outcomes their changes from round to round."""
        if not self._raw:
            return rows
        code = self._code
        by_round = reduced(rows, code.dim, locate).reshape(len(rows), code.rounds, -1)
        return (np.diff(by_round, axis=1, prepend=0) % code.dim).reshape(rows.shape)

    def _count_failures(self, found: Integers, truth: Any) -> None:
        values = found if self._predict else (self._code.logicals @ found.T).T % self._code.dim
        self.failures += int((values != truth).any(axis=1).sum())
        self._any_flipped |= bool(truth.any())
