"""One iteration of MWM-HDRG, plainly: a dense contracted graph, and counts as Python integers."""

import math

import networkx as nx
import numpy as np

from tests.reference.shots import fault_ends


class DenseMwm:
    def __init__(self, code, syndrome, p, lam=0.3, shortcuts=True):
        self.dim, self.lam, self.shortcuts = code.dim, lam, shortcuts
        self.beta = -math.log(p / (code.dim - 1) / (1 - p))
        self.ends = fault_ends(code)
        self.boundary = len(syndrome)
        self.owner = np.arange(self.boundary + 1)  # the root of each node's cluster
        self.charge = {int(j): int(syndrome[j]) for j in np.flatnonzero(syndrome)}  # if active
        self.neutral = set()

    def search(self, j):
        """Distances and multiplicities from j to every active cluster, and to the boundary."""
        adjacency = np.zeros((self.boundary + 1,) * 2, int)
        for a, b in self.owner[self.ends]:
            adjacency[a, b] += 1
            adjacency[b, a] += 1
        found, seen, frontier, distance = {}, {j}, {j: self.dim - 1}, 0
        while frontier:
            distance += 1
            arrivals = {}
            for node, count in frontier.items():
                for other in set(np.flatnonzero(adjacency[node]).tolist()) - seen:
                    arrivals[other] = arrivals.get(other, 0) + count * int(adjacency[node, other])
            seen |= set(arrivals)
            ends = {k for k in arrivals if k in self.charge or k == self.boundary}
            found |= {k: (distance, arrivals[k]) for k in ends}
            frontier = {
                k: count * (self.dim - 1 if k in self.neutral else 1)
                for k, count in arrivals.items()
                if k not in ends
            }
        return found

    def weights(self):
        """Links and vertices, each with its distance and weight."""
        wall = self.boundary
        reach = {j: self.search(j) for j in self.charge}
        nearest = {j: min(d * (1 + (k == wall)) for k, (d, _) in reach[j].items()) for j in reach}
        links = {
            (min(j, k), max(j, k)): (d, d - math.log(count) / self.beta)
            for j in reach
            for k, (d, count) in reach[j].items()
            if (d <= nearest[j] if k == wall else d < nearest[j] + nearest[k])
        }
        vertices = {}
        for j in reach:
            lightest = min(w * (1 + (wall in pair)) for pair, (_, w) in links.items() if j in pair)
            ways = sum(n for k, (d, n) in reach[j].items() if d == nearest[j] and k != wall)
            tag_along = nearest[j] - math.log(ways) / self.beta if ways else math.inf
            tag_along = min(tag_along, links.get((j, wall), (0, math.inf))[1])
            abstaining = lightest / 2 + 1e-4
            vertices[j] = (nearest[j], abstaining + self.lam * max(tag_along - abstaining, 0))
        return links, vertices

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
        if self.shortcuts:
            self.neutral.add(survivor)
        else:
            self.owner[members] = np.flatnonzero(members)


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
