"""The earlier HDRG decoders, plainly: all distances by Floyd and Warshall, one stage at a time."""

import itertools

import networkx as nx
import numpy as np

STEP = 1000  # a length is STEP * steps + (Manhattan length - steps)


def coordinates(code):
    width = code.check_matrix.shape[0] // (code.L * code.rounds)
    return np.array(
        [(x, y, t) for t in range(code.rounds) for y in range(code.L) for x in range(width)]
    )


def offsets(code):
    """Checks × checks × axes, each the shortest way round."""
    places = coordinates(code)
    offset = places[None] - places[:, None]
    if code.logicals.shape[0] == 2:
        offset[..., :2] -= code.L * np.sign(offset[..., :2]) * (2 * abs(offset[..., :2]) > code.L)
    return offset


def stages(name, axes):
    for r in itertools.count(1):
        if name == "diamonds":
            yield STEP * r
        elif name == "bravyi-haah":
            yield STEP * 2 ** (r - 1) + STEP - 1
        else:
            yield from (STEP * r + s for s in range((axes - 1) * r + 1))


class PlainClustering:
    def __init__(self, code, syndrome, name, shortcuts):
        self.code, self.syndrome, self.name, self.shortcuts = code, syndrome, name, shortcuts
        self.active = {int(j): {int(j)} for j in np.flatnonzero(syndrome)}  # by root
        self.neutral, self.grounded = [], set()
        apart = abs(offsets(code))
        manhattan = apart.sum(axis=2)
        one_step = (manhattan if name == "diamonds" else apart.max(axis=2)) == 1
        self.steps = np.where(one_step, STEP + manhattan - 1, np.inf)
        x = coordinates(code)[:, 0]
        self.edge = (x == 0) | (x == code.L - 2) if code.logicals.shape[0] == 1 else x < 0

    def history(self):
        """The active clusters after each iteration that fused any."""
        if self.name == "abcb-enhanced" and self.remove_short_paths():
            yield self.partition()
        for stage in stages(self.name, 3 if self.code.rounds > 1 else 2):
            if not self.active:
                return
            links = sorted(link for link in self.links() if link[0] <= stage)
            if links:
                (self.pair if self.name == "diamonds" else self.connect)(links)
                self.retire()
                yield self.partition()

    def partition(self):
        return {frozenset(members) for members in self.active.values()}

    def links(self):
        """(length, root, root), with infinity as the boundary's root."""
        length = self.steps.copy()
        np.fill_diagonal(length, 0)
        for members in [*self.active.values(), *self.neutral] if self.shortcuts else ():
            length[np.ix_(list(members), list(members))] = 0
        wall = list(self.grounded) if self.shortcuts else []
        to_wall = np.min([np.where(self.edge, STEP, np.inf), *self.steps[wall]], axis=0)
        length[wall, :] = length[:, wall] = np.inf
        for via in range(len(length)):
            length = np.minimum(length, length[:, via, None] + length[via])
        for j, members in self.active.items():
            rows = length[list(members)].min(axis=0)
            yield 2 * (rows + to_wall).min(), j, np.inf
            yield from (
                (rows[list(others)].min(), j, k) for k, others in self.active.items() if k > j
            )

    def pair(self, links):
        used = set()
        for _, j, k in links:
            if used & {j, k}:
                continue
            used |= {j, k} - {np.inf}
            if k == np.inf:
                self.grounded |= self.active.pop(j)
                continue
            if len(self.active[k]) > len(self.active[j]):
                j, k = k, j
            self.active[j] |= self.active.pop(k)

    def connect(self, links):
        for part in nx.connected_components(nx.Graph([(j, k) for _, j, k in links])):
            members = set().union(*(self.active.pop(j) for j in part - {np.inf}))
            if np.inf in part:
                self.grounded |= members
            else:
                self.active[min(part)] = members

    def retire(self):
        for root, members in list(self.active.items()):
            if sum(int(self.syndrome[j]) for j in members) % self.code.dim == 0:
                self.neutral.append(self.active.pop(root))

    def remove_short_paths(self):
        """For L >= 5, where each offset has one way round."""
        offset = offsets(self.code)
        candidates = []
        for a, b in itertools.combinations(self.active, 2):
            if sorted(abs(offset[a, b])) not in ([0, 0, 1], [0, 1, 1], [0, 0, 2], [0, 1, 2]):
                continue
            moves = [
                (axis, np.sign(n)) for axis, n in enumerate(offset[a, b]) for _ in range(abs(n))
            ]
            for order in set(itertools.permutations(moves)):
                path = [a]
                for axis, sign in order:
                    path.append(
                        int(np.argmax((offset[path[-1]] == sign * np.eye(3)[axis]).all(axis=1)))
                    )
                if sum(int(self.syndrome[j]) for j in path) % self.code.dim == 0:
                    directions = [2 * axis + (sign < 0) for axis, sign in order]
                    candidates.append(
                        (len(order), a, b, directions, {j for j in path if self.syndrome[j]})
                    )
        for *_, members in sorted(candidates):
            if members <= self.active.keys():
                self.neutral.append({j for j in members if self.active.pop(j)})
        return bool(candidates)
