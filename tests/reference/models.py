"""Detector error models as plain lists, and their exact distributions."""

import functools
import itertools
from collections import Counter
from types import SimpleNamespace

import numpy as np
from hypothesis import strategies as st

import gpu_hdrg as hdrg


def plain_model(dim, detectors, observables, mechanisms):
    """With the attributes of sdim's. A mechanism is a chance, and a list of {target: value}."""
    return SimpleNamespace(
        dimension=dim,
        num_detectors=detectors,
        num_observables=observables,
        mechanisms=[SimpleNamespace(probability=p, generators=g) for p, g in mechanisms],
    )


def qdem_lines(model):
    n = model.num_detectors
    header = [f"DIMENSION {model.dimension}", f"DETECTORS {n}"]
    return [*header, f"OBSERVABLES {model.num_observables}"] + [
        f"ERROR({m.probability!r}) "
        + " | ".join(
            " ".join(f"D{t}={v}" if t < n else f"L{t - n}={v}" for t, v in g.items())
            for g in m.generators
        )
        for m in model.mechanisms
    ]


def from_text(text, folder, name="model.qdem", **labels):
    (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return hdrg.Code.from_detector_error_model(folder / name, **labels)


def mechanisms_of(code):
    """As a list that `plain_model` takes."""
    model = code.opened.model
    terms = list(zip(model.parts.indices.tolist(), model.parts.data.tolist(), strict=True))
    parts = [dict(terms[a:b]) for a, b in itertools.pairwise(model.parts.indptr)]
    spans = itertools.pairwise(model.starts)
    return [(p, parts[a:b]) for p, (a, b) in zip(model.chances.tolist(), spans, strict=True)]


@functools.cache
def surface_text(dim, L, p):
    """The built-in circuit's model, as a .qdem file has it."""
    code = hdrg.SurfaceCircuit(L, dim, p)
    return "\n".join([*qdem_lines(plain_model(dim, code.num_checks, 1, mechanisms_of(code))), ""])


def surface_code(folder, dim, L, p):
    return from_text(surface_text(dim, L, p), folder, L=L, p=p, rounds=L)


def exact_distribution(model):
    """An axis for each detector, and then for each observable."""
    dim, targets = model.dimension, model.num_detectors + model.num_observables
    chances = np.zeros((dim,) * targets)
    chances[(0,) * targets] = 1
    for mechanism in model.mechanisms:
        spread = chances
        for generator in mechanism.generators:
            shift = np.array([generator.get(target, 0) for target in range(targets)])
            spread = sum(np.roll(spread, a * shift, range(targets)) for a in range(dim)) / dim
        chances = (1 - mechanism.probability) * chances + mechanism.probability * spread
    return chances


def outcomes(code, shots, seed=1, **options):
    """Detectors, and then observables."""
    errors, syndromes = hdrg.sample(code, shots=shots, seed=seed, **options)
    return np.hstack([syndromes, (code.logicals @ errors.T).T % code.dim])


def chi_squared_sigmas(rows, exact):
    """How far the rows' histogram is from the exact one. Rare outcomes share a bin."""
    seen = np.bincount(np.ravel_multi_index(rows.T, exact.shape), minlength=exact.size)
    expected = exact.ravel() * len(rows)
    assert not seen[expected < 1e-9].any(), "an impossible outcome was drawn"
    common = expected >= 10
    seen, expected = (np.append(a[common], a[~common].sum()) for a in (seen, expected))
    return (((seen - expected) ** 2 / (expected + 1)).sum() - len(seen)) / np.sqrt(2 * len(seen))


def pair_sigmas(ours, theirs, dim):
    """For each two columns and two non-zero values, and so for each one: how far apart they are.

    Cells with few counts are left out. The zeros follow from the others.
    """
    flags = [
        np.hstack([rows == v for v in range(1, dim)]).astype(np.float32) for rows in (ours, theirs)
    ]
    a, b = (np.triu(f.T @ f) for f in flags)
    assert len(ours) == len(theirs)
    full = a + b > 50
    return (a - b)[full] / np.sqrt((a + b) * (1 - (a + b) / (2 * len(ours))))[full]


def assert_alike(ours, theirs, dim):
    sigmas = pair_sigmas(ours, theirs, dim)
    assert len(sigmas) > 5 * ours.shape[1]
    assert np.abs(sigmas).max() < 5.2 and 0.85 < sigmas.std() < 1.15


def edge_counts(model, code):
    """By brute force: for each set of edges, the chance that one mechanism makes just those err.

    A sum counts as one edge where it is a multiple of one, and else as its generators' edges.
    """
    dim = code.dim
    columns = np.vstack([code.check_matrix.toarray(), code.logicals.toarray()]).T
    edge_of = {tuple(a * c % dim): j for j, c in enumerate(columns) for a in range(1, dim)}
    found = Counter()
    for mechanism in model.mechanisms:
        rows = np.array(
            [[g.get(t, 0) for t in range(columns.shape[1])] for g in mechanism.generators]
        )
        for multiples in itertools.product(range(dim), repeat=len(rows)):
            terms = [tuple(a * row % dim) for a, row in zip(multiples, rows, strict=True) if a]
            for pair in itertools.combinations(terms, 2):
                if (diagonal := tuple(np.sum(pair, axis=0) % dim)) in edge_of:
                    terms = [term for term in terms if term not in pair] + [diagonal]
            found[frozenset(map(edge_of.get, terms))] += mechanism.probability / dim ** len(rows)
    return found


@st.composite
def models(draw, dims=(2, 3, 4, 5), most_targets=5):
    """On a random oriented graph with rescaled detectors. Some generators are sums of two edges."""
    dim, observables = draw(st.sampled_from(dims)), draw(st.integers(0, 2))
    n = draw(st.integers(1, most_targets - observables))
    units = st.sampled_from([v for v in range(1, dim) if np.gcd(v, dim) == 1])
    scales, edges = [draw(units) for _ in range(n)], []
    for _ in range(draw(st.integers(1, 6))):
        ends = draw(st.lists(st.integers(0, n - 1), max_size=2, unique=True))
        edge = {end: sign * scales[end] for end, sign in zip(ends, (1, -1), strict=False)}
        edges.append(edge | {n + k: draw(st.integers(0, dim - 1)) for k in range(observables)})
    chances = st.sampled_from([0.0, 1e-9, 0.01, 0.2, 0.7, 1.0])
    mechanisms = [(0.1, [edge]) for edge in edges]
    for _ in range(draw(st.integers(0, 5))):
        generators = []
        for edge in draw(st.lists(st.sampled_from(edges), max_size=4)):
            other, factor = draw(st.sampled_from([{}, *edges])), draw(units)
            detectors = [t for t in [*edge, *other] if t < n]
            apart = len(set(detectors)) == len(detectors) > 2
            generators.append(
                {t: factor * v for t, v in edge.items()}
                if not apart
                else {t: edge.get(t, 0) + factor * other.get(t, 0) for t in edge | other}
            )
        mechanisms.append((draw(chances), generators))
    return plain_model(dim, n, observables, draw(st.permutations(mechanisms)))
