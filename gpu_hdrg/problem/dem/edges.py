"""Finds which of a model's lines are the edges of an oriented graph, and splits the others."""

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy.sparse

from gpu_hdrg.problem.dem.lines import Lines, detector_counts
from gpu_hdrg.problem.dem.mechanisms import Mechanisms, Place, modulo
from gpu_hdrg.problem.dem.splitting import Splitter, Vector
from gpu_hdrg.problem.graph import Floats, Integers, Sparse
from gpu_hdrg.problem.orientation import inverses, scales_along
from gpu_hdrg.problem.problem import NoGraph

_MOST_NAMED_TARGETS = 12  # in an error message


class Edges(NamedTuple):
    """The faults of a model: the edges of its graph, or else its mechanisms."""

    vectors: Sparse  # edges × targets
    flows: Sparse  # lines × edges: a line is exactly that sum of them


def edges_of(model: Mechanisms, lines: Lines, place: Place) -> Edges:
    """Returns the edges of a model of sdim's kind, and each line as a sum of them."""
    chances = lines.held.T @ model.chances
    np.add.at(chances, lines.triangles[:, 2], lines.spanned.T @ model.chances / model.dim)
    is_edge = _are_edges(lines.vectors, chances, model)
    edges, others = np.flatnonzero(is_edge), np.flatnonzero(~is_edge)
    terms = []
    if len(others):
        vectors = as_tuples(lines.vectors[edges])
        splitter = Splitter(vectors, chances[edges], model.detectors, model.dim)
        held = lines.held.sum(axis=0) > 0
        for line, vector in zip(others.tolist(), as_tuples(lines.vectors[others]), strict=True):
            found = splitter.split(vector)
            if found is None and held[line]:
                raise NoGraph(why_no_split(model, place(first_owner(lines, line)), vector))
            terms += [(line, *term) for term in found or ()]
    own = np.column_stack([edges, np.arange(len(edges)), np.ones(len(edges), np.int64)])
    split = np.array(terms, np.int64).reshape(-1, 3)
    return in_order(lines.vectors[edges], np.vstack([own, split]), lines, model.dim)


def in_order(vectors: Sparse, terms: Integers, lines: Lines, dim: int) -> Edges:
    """Returns the edges, numbered by their first appearance in the model.

    `terms` has rows of line, edge and multiple.
    """
    line, edge, multiple = terms[np.argsort(lines.ranks[terms[:, 0]], kind="stable")].T
    distinct, first = np.unique(edge, return_index=True)
    order = distinct[np.argsort(first)]
    numbers = np.zeros(vectors.shape[0], np.int64)
    numbers[order] = np.arange(len(order))
    vectors = vectors[order]
    # A code has at least one fault, though here that may do nothing.
    vectors.resize((max(len(order), 1), vectors.shape[1]))
    shape = (lines.vectors.shape[0], vectors.shape[0])
    flows = scipy.sparse.csr_array((multiple, (line, numbers[edge])), shape)
    return Edges(vectors, modulo(flows, dim))


def _are_edges(vectors: Sparse, chances: Floats, model: Mechanisms) -> Integers:
    """Returns a mask of the lines that can be edges of one oriented graph."""
    counts, first = detector_counts(vectors, model.detectors), vectors.indptr[:-1]
    is_edge = (counts == 0) | ((counts <= 2) & (vectors.data[first] == 1))
    paired = np.flatnonzero(is_edge & (counts == 2))
    if model.dim > 2 and len(paired):
        # With these scales at its two ends, head = tail * ratio, a line conserves charge.
        ratios = -inverses(vectors.data[first[paired] + 1], model.dim) % model.dim
        tails, heads = (vectors.indices[first[paired] + i].astype(np.int64) for i in (0, 1))
        is_edge[paired] = _conserving(tails, heads, ratios, chances[paired], model)
    found: Integers = is_edge
    return found


def _conserving(
    tails: Integers, heads: Integers, ratios: Integers, chances: Floats, model: Mechanisms
) -> Integers:
    """Returns a mask of the lines that conserve charge, once the detectors are rescaled.

    The scales are those that the likeliest lines agree on.

    Two faults at a boundary span every ratio between their detectors. So a ratio counts only by
    its lead over the next.
    """
    from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

    checks, dim = model.detectors, model.dim
    keys, which = np.unique((tails * checks + heads) * dim + ratios, return_inverse=True)
    (pairs, own_ratios), totals = np.divmod(keys, dim), np.bincount(which, chances)
    order = np.lexsort((-totals, pairs))
    pairs, own_ratios, totals = pairs[order], own_ratios[order], totals[order]
    rivalled = np.append(pairs[1:] == pairs[:-1], False)
    leads = totals - np.roll(totals, -1) * rivalled
    best = np.flatnonzero(~np.roll(rivalled, 1) & (leads > 1e-6 * totals) & (own_ratios > 0))
    best = best[np.argsort(-leads[best], kind="stable")]
    ends = [end.astype(np.int32) for end in np.divmod(pairs[best], checks)]
    ranks = scipy.sparse.csr_array((np.arange(1.0, len(best) + 1), ends), (checks, checks))
    tree = best[minimum_spanning_tree(ranks).data.astype(np.int64) - 1]
    tree_tails, tree_heads = np.divmod(pairs[tree], checks)
    scales = scales_along(checks, tree_tails, tree_heads, own_ratios[tree], dim)
    parts = connected_components(ranks, directed=False)[1]
    fits: Integers = (scales[tails] * ratios % dim == scales[heads]) & (
        parts[tails] == parts[heads]
    )
    return fits


def as_tuples(rows: Sparse) -> list[Vector]:
    terms = list(zip(rows.indices.tolist(), rows.data.tolist(), strict=True))
    starts = rows.indptr.tolist()
    return [tuple(terms[start:end]) for start, end in itertools.pairwise(starts)]


def first_owner(lines: Lines, line: int) -> int:
    """Returns the first mechanism that holds the line."""
    return int(lines.held[:, [line]].nonzero()[0].min())


def why_no_split(model: Mechanisms, place: str, vector: Vector) -> str:
    """Returns the reason why a line cannot be split into edges."""
    names = []
    for target, value in vector[:_MOST_NAMED_TARGETS]:
        name = f"D{target}" if target < model.detectors else f"L{target - model.detectors}"
        names.append(f"{name}={value}" if model.uniform else name)
    if len(vector) > _MOST_NAMED_TARGETS:
        names.append("...")
    text = " ".join(names)
    tripped = sum(target < model.detectors for target, _ in vector)
    if tripped > 2:
        cause = f"trips {tripped} detectors, and is no sum of faults that trip one or two"
    elif any(math.gcd(value, model.dim) > 1 for _, value in vector[:tripped]):
        cause = f"has a value with no inverse modulo {model.dim}, and is no multiple of an edge"
    else:
        cause = f"does not conserve charge modulo {model.dim}, however the detectors are rescaled"
    return f"{place} cannot be split into edges: {text} {cause}"
