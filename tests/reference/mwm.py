"""One iteration of MWM-HDRG, plainly: Dijkstra on a contracted graph, with exact counts."""

import heapq
import math

import networkx as nx
import numpy as np
import pytest

from tests.reference.shots import fault_ends


class DenseMwm:
    def __init__(self, code, syndrome, p, lam=0.3, shortcuts=True, lengths=None, step=1):
        """A fault of the length `step` has the rate p. One of infinite length cannot happen."""
        self.dim, self.lam, self.shortcuts = code.dim, lam, shortcuts
        self.beta = -math.log(p / (code.dim - 1) / (1 - p))
        self.ends = fault_ends(code)
        self.lengths = [1] * len(self.ends) if lengths is None else list(lengths)
        self.step, self.least = step, step
        self.boundary = len(syndrome)
        self.owner = np.arange(self.boundary + 1)  # the root of each node's cluster
        self.charge = {int(j): int(syndrome[j]) for j in np.flatnonzero(syndrome)}  # if active
        self.neutral = set()

    def search(self, j):
        """Distances and multiplicities from j to every active cluster, and to the boundary."""
        steps = {}
        for (a, b), length in zip(self.owner[self.ends].tolist(), self.lengths, strict=True):
            if a != b and length < math.inf:
                steps.setdefault(a, []).append((b, length))
                steps.setdefault(b, []).append((a, length))
        best, queue, found = {j: (0, self.dim - 1)}, [(0, j)], {}
        while queue:
            distance, node = heapq.heappop(queue)
            if distance > best[node][0]:
                continue
            if node != j and (node in self.charge or node == self.boundary):
                found[node] = best[node]
                continue
            count = best[node][1] * (self.dim - 1 if node in self.neutral else 1)
            for other, length in steps.get(node, ()):
                known, paths = best.get(other, (math.inf, 0))
                if distance + length < known:
                    best[other] = (distance + length, count)
                    heapq.heappush(queue, (distance + length, other))
                elif distance + length == known:
                    best[other] = (known, paths + count)
        return found

    def weights(self):
        """Links and vertices, each with its distance and weight."""
        wall = self.boundary
        reach = {j: self.search(j) for j in self.charge}
        nearest = {j: min(d * (1 + (k == wall)) for k, (d, _) in reach[j].items()) for j in reach}
        links = {
            (min(j, k), max(j, k)): (d, d / self.step - math.log(count) / self.beta)
            for j in reach
            for k, (d, count) in reach[j].items()
            if (d <= nearest[j] if k == wall else d <= nearest[j] + nearest[k] - self.least)
        }
        vertices = {}
        for j in reach:
            lightest = min(w * (1 + (wall in pair)) for pair, (_, w) in links.items() if j in pair)
            ways = sum(n for k, (d, n) in reach[j].items() if d == nearest[j] and k != wall)
            tag_along = nearest[j] / self.step - math.log(ways) / self.beta if ways else math.inf
            tag_along = min(tag_along, links.get((j, wall), (0, math.inf))[1])
            abstaining = lightest / 2 + 1e-4
            vertices[j] = (nearest[j], abstaining + self.lam * max(tag_along - abstaining, 0))
        return links, vertices

    def join(self, fusions):
        """Erased faults have joined these checks, with anyons or without."""
        for fusion in fusions:
            self.owner[self.owner == fusion.absorbed] = fusion.survivor
        totals = dict.fromkeys(self.owner[[f.absorbed for f in fusions]].tolist(), 0)
        for check, charge in self.charge.items():
            root = int(self.owner[check])
            totals[root] = (totals.get(root, 0) + charge) % self.dim
        self.charge = {j: q for j, q in totals.items() if q and j != self.boundary}
        for root in totals.keys() - self.charge.keys():
            self._retire(root, self.owner == root)

    def fuse(self, absorbed, survivor):
        moved = self.charge.pop(absorbed)
        members = self.owner == absorbed
        self.owner[members] = survivor
        if survivor != self.boundary:
            self.charge[survivor] = (self.charge[survivor] + moved) % self.dim
            if self.charge[survivor]:
                return
            del self.charge[survivor]
            members = self.owner == survivor
        self._retire(survivor, members)

    def _retire(self, root, members):
        if self.shortcuts:
            self.neutral.add(root)
        else:
            self.owner[members] = np.flatnonzero(members)


def assert_follows(journal, dense):
    """Each iteration has the plain version's weights, the best gain, and shortest paths."""
    for iteration in journal:
        for ours, expected in zip(
            (iteration.links, iteration.vertices), dense.weights(), strict=True
        ):
            assert ours.keys() == expected.keys()
            for key, value in expected.items():
                assert ours[key] == pytest.approx(value, abs=4e-6)
        gain_of = gains(iteration.links, iteration.vertices)
        pairs = [tuple(sorted((f.absorbed, f.survivor))) for f in iteration.fusions]
        assert sum(gain_of[pair] for pair in pairs) == best_total(gain_of, dense.boundary)
        for pair, fusion in zip(pairs, iteration.fusions, strict=True):
            assert sum(dense.lengths[e // 2] for e in fusion.edges) == iteration.links[pair][0]
            dense.fuse(fusion.absorbed, fusion.survivor)
    assert not dense.charge


def tie_break(a, b):
    word = (min(a, b) << 32 | max(a, b)) * 0x9E3779B97F4A7C15 % 2**64
    return (word ^ word >> 32) * 0xD6E8FEB86659FD93 % 2**64 >> 58


def gains(links, vertices):
    """In millionths, with the hash. The boundary has no vertex weight."""
    units = {j: round(weight * 1e6) for j, (_, weight) in vertices.items()}
    raw = {(j, k): units[j] + units.get(k, 0) - round(w * 1e6) for (j, k), (_, w) in links.items()}
    return {pair: gain + tie_break(*pair) for pair, gain in raw.items() if gain > 0}


def best_total(gain_of, boundary=None):
    graph = nx.Graph()
    for (j, k), gain in gain_of.items():
        graph.add_edge(j, ("private", j) if k == boundary else k, weight=gain)
    return sum(graph.edges[pair]["weight"] for pair in nx.max_weight_matching(graph))
