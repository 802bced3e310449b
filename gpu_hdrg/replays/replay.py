"""Draws a stored failed shot, iteration by iteration."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpu_hdrg.arguments import whole_number
from gpu_hdrg.backends.cpu import CPU
from gpu_hdrg.codes.lattice import LATTICES, LatticeCode
from gpu_hdrg.decoders.anyon_graphs import needs_positions
from gpu_hdrg.decoders.anyons.journal import Iteration, read_journal
from gpu_hdrg.decoders.anyons.phi_lambda import PHI_MODULUS, phis_of
from gpu_hdrg.decoders.sampling import ErrorSampler
from gpu_hdrg.decoders.spec import DecoderSpec
from gpu_hdrg.fit.families import describe
from gpu_hdrg.fit.selection import select
from gpu_hdrg.formats.files import Inputs, PathLike
from gpu_hdrg.labels import EXPERIMENT, PHI_LAMBDA, Labels
from gpu_hdrg.noise.noise import code_and_noise
from gpu_hdrg.plots.canvas import new_panels, picture_format, save
from gpu_hdrg.problem.graph import Floats, Graph, Integers
from gpu_hdrg.replays.sketch import Sketch
from gpu_hdrg.results.file import read_files
from gpu_hdrg.results.ledger import Ledger
from gpu_hdrg.results.rows import is_rare

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ITERATIONS = 22  # with more, the last panel of them holds all the rest


class Replayed(NamedTuple):
    """A shot that was decoded again, with each step of its clustering."""

    error: Integers
    charges: Integers  # those that the clustering saw
    iterations: list[Iteration]
    left: Integers  # the error minus the correction
    loop: Integers  # the faults of its parts that change a logical


def replay(
    file: PathLike,
    *,
    out: PathLike | None = None,
    where: Mapping[str, Any] | None = None,
    shot: int | None = None,
) -> "Figure":
    """Draws a failed shot's anyons, fusions and shortcuts, and the loop that made it fail.

    It takes the first point that has a failure among those that `where` keeps (as for `plot`),
    and its first failed shot unless `shot` gives another number. Noisy rounds are seen from above.

    Example:
        >>> rows = hdrg.run(dim=3, L=[4, 6], p=0.1, max_shots=100, seed=1, out="a.h5")
        >>> figure = hdrg.replay("a.h5", where={"L": 6}, out="shot.png")
    """
    if out is not None:
        picture_format(out)
        Inputs(file).refuse_overwrite(out)
    ledger = read_files([file])
    point, seed, shot = _find(ledger, file, where or {}, shot)
    if point.code not in LATTICES:
        raise needs_positions("a replay")
    shift_table = ledger.shift_tables.get(point.shifts)
    code, spec = code_and_noise(point, None, shift_table)[0], DecoderSpec.parse(point.decoder)
    assert isinstance(code, LatticeCode)
    replayed = rerun(point, seed, shot, shift_table)
    steps = [[iteration] for iteration in replayed.iterations[: _MOST_ITERATIONS - 1]]
    steps += [rest] if (rest := replayed.iterations[_MOST_ITERATIONS - 1 :]) else []
    figure, axes = new_panels(
        len(steps) + 2, out is None, (3.8 * code.halves.count, 4.0), across=4 // code.halves.count
    )
    modulus = PHI_MODULUS if point.model == PHI_LAMBDA else code.dim
    sketch = Sketch(code, replayed.charges, modulus, spec.options.get("shortcuts", False))
    sketch.errors(axes[0], replayed.error)
    for number, (ax, iterations) in enumerate(zip(axes[1:], steps, strict=False), 1):
        title = f"iteration {number}" + (" and on" if len(iterations) > 1 else "")
        sketch.fusions(ax, [f for iteration in iterations for f in iteration.fusions], title)
    sketch.outcome(axes[-1], replayed.left, replayed.loop)
    labels = point.as_row() | {"p_measure": None}
    figure.suptitle(
        f"{describe(labels)}, L = {code.L}, p = {point.p:g}: shot {shot} of seed {seed}"
    )
    sketch.legend(figure)
    if out is not None:
        save(figure, out)
    return figure


def _find(
    ledger: Ledger, file: PathLike, where: Mapping[str, Any], shot: int | None
) -> tuple[Labels, int, int]:
    """Returns the point, the seed and the number of the shot to replay."""
    rows = select([point.as_row() | {"point": point} for point in ledger.points()], where)
    kept = {row["point"] for row in rows}
    for point, seed, segment in ledger.entries():
        if point not in kept or is_rare(point.as_row()) or not point.decoder:
            continue
        if shot is None and segment.tally.failures:
            return point, seed, segment.tally.failures[0]
        if shot is not None and segment.start <= whole_number("shot", shot, 0) < segment.stop:
            return point, seed, shot
    if kept and all(point.model == EXPERIMENT for point in kept):
        raise ValueError(
            f"these points of {file} are of an experiment, which tells only whether a shot failed. "
            "Replay a point of a built-in decoder."
        )
    wanted = "failed shot" if shot is None else f"decoded shot {shot}"
    raise ValueError(f"{file} has no {wanted} at these points. Choose others, or run more shots.")


def rerun(point: Labels, seed: int, shot: int, shift_table: Floats | None = None) -> Replayed:
    """Samples and decodes a stored shot again on the CPU, and records its clustering."""
    code, noise = code_and_noise(point, None, shift_table)
    spec = DecoderSpec.parse(point.decoder)
    if (revision := spec.revision) != point.revision:
        raise ValueError(
            f"the shot was decoded by revision {point.revision} of {spec.name}, and this is "
            f"{revision}, which may answer otherwise. Run the point again, and "
            f"choose it with where: revision={revision}."
        )
    errors, syndromes, priors = ErrorSampler(code, noise, seed, CPU).draw_with_priors([shot])
    left = (errors - spec.engine(code, noise, CPU).decode(syndromes, priors)[0])[0] % code.dim
    charges = syndromes[0]
    if noise.model == PHI_LAMBDA:
        charges = phis_of(charges)
    clustering = spec.clustering(code, noise, CPU)
    iterations = (
        [] if clustering is None else read_journal(clustering, charges, **priors.kernel_inputs())
    )
    return Replayed(errors[0], charges, iterations, left, _loop(code.graph.edges, left, code.dim))


def _loop(graph: Graph, left: Integers, dim: int) -> Integers:
    """Returns the faults of those connected parts of `left` that change a logical."""
    from scipy.sparse.csgraph import connected_components

    faults = np.flatnonzero(left)
    tails, heads = graph.tails[faults], graph.heads[faults]
    inner = np.minimum(tails, heads)  # parts are not joined through the boundary
    outer = np.where(np.maximum(tails, heads) == graph.checks, inner, np.maximum(tails, heads))
    _, labels = connected_components(
        Graph(graph.checks, inner, outer, None).links(), directed=False
    )
    values = np.zeros((graph.checks + 1, graph.logicals.shape[0]), np.int64)
    np.add.at(values, labels[inner], (graph.logicals[:, faults].toarray() * left[faults]).T)
    loop: Integers = faults[(values % dim)[labels[inner]].any(axis=1)]
    return loop
