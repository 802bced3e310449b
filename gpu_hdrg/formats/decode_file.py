"""Decodes a file of syndromes into a file of corrections."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpu_hdrg.codes.graph import Integers
from gpu_hdrg.codes.priors import Priors
from gpu_hdrg.codes.syndromes import Locate, oriented, reduced, shot_number, warn_of_conventions
from gpu_hdrg.decoders.decoder import Decoder
from gpu_hdrg.formats.files import PathLike
from gpu_hdrg.formats.inputs import Inputs
from gpu_hdrg.formats.priors_in import open_rows
from gpu_hdrg.formats.shots_in import read_rows
from gpu_hdrg.formats.shots_out import write_shots
from gpu_hdrg.formats.source import open_source
from gpu_hdrg.formats.text_table import TextTable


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
) -> int:
    """Decodes each row of `source` into a row of `out`, in bounded memory. Returns their number.

    Both may be .npy, .npz, HDF5 or text, or `-` for the standard streams. If any row is bad,
    nothing is written.

    Args:
        predict: Write the corrections' logical values alone.
        raw: The rows are measurement outcomes, round by round, and not their changes.
        dataset: The array to read, in a file that has several. `FILE:NAME` says the same.
        header: Whether a first row that counts 0, 1, 2, ... is a header, where it could be data.
        priors: A file with a row of priors for each shot, or one row for them all.
        erased: A file with a row for each shot, which is 1 at each erased fault.
    """
    code, width, inputs = decoder._code, decoder._width(predict), Inputs()
    for name, path in (("priors", priors), ("erased", erased)):
        if path is not None and not isinstance(path, str | os.PathLike):
            raise ValueError(f"{name} takes a file's name. For arrays, use Decoder.decode_batch.")
    if sum(str(path).partition(":")[0] == "-" for path in (source, priors, erased)) > 1:
        raise ValueError("standard input can be only one of the inputs. Give the others as files.")

    def syndromes(rows: Any, locate: Locate) -> Any:
        if not raw:
            return rows
        by_round = reduced(rows, code.dim, locate).reshape(len(rows), code.rounds, -1)
        return (np.diff(by_round, axis=1, prepend=0) % code.dim).reshape(rows.shape)

    def could_be_data(row: Any) -> bool:
        try:
            charges = reduced(syndromes(row[None], shot_number), code.dim, shot_number)
            oriented(code, charges, shot_number)
        except ValueError:
            return False
        return True

    def spare_inputs() -> None:
        if out != "-":
            inputs.spare(out)

    def answers() -> Iterator[Integers]:
        with (
            open_rows(priors, "priors", code._half._faults, inputs) as take_priors,
            open_rows(erased, "erased", code._half._faults, inputs) as take_erased,
            open_source(source, inputs, dataset) as opened,
        ):
            spare_inputs()
            table = TextTable(opened.name, code.dim, code._checks, could_be_data, header)
            for rows, locate in read_rows(opened, "syndromes", code._checks, table, code):
                own = Priors(take_priors(len(rows)), take_erased(len(rows)))
                yield decoder._answer(syndromes(rows, locate), predict, locate, own)
                warn_of_conventions(rows, code.dim)
        spare_inputs()  # only now are all known

    name = "logical_values" if predict else "corrections"
    return write_shots(out, answers(), name, width, code._shot_type)
