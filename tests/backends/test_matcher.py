import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gpu_hdrg.backends.matcher import chunks_of, match_rows
from tests.reference.mwm import best_total


def graphs(gains):
    pairs = st.tuples(st.integers(0, 11), st.integers(0, 11)).filter(lambda pair: pair[0] < pair[1])
    return st.dictionaries(pairs, gains, min_size=1, max_size=30)


def rows_of(graph, name=0):
    return np.array([[name, a << 32 | b, gain] for (a, b), gain in graph.items()])


@given(graphs(st.integers(1, 2**22 - 1) | st.integers(1, 3)), st.sampled_from([0, 14]))
def test_the_answer_is_a_matching_with_the_best_gain(graph, shift):
    graph = {pair: gain << shift for pair, gain in graph.items()}  # past PyMatching's 24 bits
    taken = match_rows(rows_of(graph)).astype(bool)
    pairs = np.array(list(graph))[taken]
    assert len(np.unique(pairs)) == pairs.size
    assert sum(graph[a, b] for a, b in pairs) == best_total(graph)


@given(st.lists(graphs(st.integers(1, 2) | st.just(2**30)), min_size=2, max_size=12), st.randoms())
def test_the_choice_among_ties_ignores_the_other_subgraphs_and_the_order(batch, random):
    alone = np.concatenate([match_rows(rows_of(graph)) for graph in batch])
    rows = np.concatenate([rows_of(graph, i) for i, graph in enumerate(batch)])
    order = random.sample(range(len(rows)), len(rows))
    np.testing.assert_array_equal(match_rows(rows[order]), alone[order])


@given(st.lists(st.integers(1, 3000), min_size=1, max_size=9), st.integers(1, 5))
def test_chunks_keep_each_shot_whole_and_every_row_in_its_place(sizes, most):
    shots = np.repeat(np.arange(len(sizes))[::-1], sizes)
    rows = np.stack([shots << 32 | np.arange(len(shots)) % 3, shots, shots], axis=1)
    chunks = chunks_of(rows, most)
    np.testing.assert_array_equal(np.concatenate(chunks), rows)
    assert len(chunks) <= most
    assert sum(len(np.unique(chunk[:, 1])) for chunk in chunks) == len(sizes)
