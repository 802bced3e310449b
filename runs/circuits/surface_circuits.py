"""Writes the detector error models of circuits.toml into the folder `models` beside it.

Each is a Z memory on the rotated surface code of distance L, for L rounds. With chance p, a data
qudit is depolarized in each round, a pair is after its gate, and a reset or a measurement shifts.
It needs neither sdim nor gpu-hdrg.
"""

import itertools
from collections import defaultdict
from pathlib import Path

SIZES = (5, 9, 13, 17)
RATES = {  # by decoder and dim, in units of 0.0001
    "mwm": {2: range(48, 79, 6), 3: range(53, 84, 6), 5: range(55, 86, 6)},
    "bp": {2: range(80, 111, 6), 3: range(100, 136, 7), 5: range(115, 151, 7)},
}


def plaquettes(L):
    """Each has a basis, and for each of its gates the step, the data qudit and the power.

    The powers make the two bases commute. The orders lay an ancilla's errors across the logicals.
    """
    for top, left in itertools.product(range(-1, L), repeat=2):
        basis = "Z" if (top + left) % 2 else "X"
        if (top if basis == "Z" else left) in (-1, L - 1):
            continue
        gates = []
        for step in range(4):
            slow, fast = divmod(step, 2)
            row, column = (top + fast, left + slow) if basis == "Z" else (top + slow, left + fast)
            if 0 <= row < L and 0 <= column < L:
                gates.append((step, row * L + column, (-1) ** slow))
        yield basis, gates


def circuit(L):
    """Its operations, and the number of its detectors.

    A measurement lists what its outcome adds to each detector, and to the observable.
    """
    checks, data = dict(enumerate(plaquettes(L), L * L)), range(L * L)
    slots = [
        (t, ancilla)
        for t in range(L + 1)
        for ancilla, (basis, _) in checks.items()
        if basis == "Z" or 0 < t < L
    ]
    detector = {slot: f"D{i}" for i, slot in enumerate(slots)}
    operations = [("reset", "Z", qudit) for qudit in data]
    for t in range(L):
        operations += [("reset", basis, ancilla) for ancilla, (basis, _) in checks.items()]
        operations += [("idle", qudit) for qudit in data]
        for now, (ancilla, (basis, gates)) in itertools.product(range(4), checks.items()):
            for step, qudit, power in gates:
                pair = (qudit, ancilla) if basis == "Z" else (ancilla, qudit)
                operations += [("sum", *pair, power)] * (step == now)
        for ancilla, (basis, _) in checks.items():
            signs = {(t, ancilla): 1, (t + 1, ancilla): -1}
            uses = {detector[slot]: sign for slot, sign in signs.items() if slot in detector}
            operations.append(("measure", basis, ancilla, uses))
    final = [{"L0": (-1) ** qudit} if qudit < L else {} for qudit in data]
    for ancilla, (basis, gates) in checks.items():
        for _, qudit, power in gates if basis == "Z" else ():
            final[qudit][detector[L, ancilla]] = power
    return operations + [("measure", "Z", qudit, final[qudit]) for qudit in data], len(slots)


def model(dim, L, p):
    """As the text of a .qdem file. It goes back from the end, and follows what each error does."""
    operations, detectors = circuit(L)
    seen, lines = defaultdict(dict), []  # by the basis that would see an error, and its qudit

    def add(place, effect, factor=1):
        total = {t: seen[place].get(t, 0) + factor * effect.get(t, 0) for t in seen[place] | effect}
        seen[place] = {target: value % dim for target, value in total.items() if value % dim}

    def noise(bases, *qudits):
        effects = [seen[place] for place in itertools.product(bases, qudits)]
        generators = [" ".join(f"{t}={v}" for t, v in e.items()) for e in effects if e]
        if generators:
            lines.append(f"ERROR({p / (1 - dim ** -len(effects))!r}) {' | '.join(generators)}")

    for operation in reversed(operations):
        match operation:
            case "measure", basis, qudit, uses:
                add((basis, qudit), uses)
                noise(basis, qudit)
            case "sum", control, target, power:
                noise("ZX", control, target)
                add(("Z", control), seen["Z", target], power)
                add(("X", target), seen["X", control], -power)
            case "idle", qudit:
                noise("ZX", qudit)
            case "reset", basis, qudit:
                noise(basis, qudit)
                if seen["X" if basis == "Z" else "Z", qudit]:
                    raise ValueError(f"a detector depends on the random half of qudit {qudit}")
                seen[basis, qudit] = {}
    header = [f"DIMENSION {dim}", f"DETECTORS {detectors}", "OBSERVABLES 1"]
    return "\n".join([*header, *reversed(lines), ""])


def write_models(folder):
    for decoder, by_dim in RATES.items():
        (folder / decoder).mkdir(parents=True, exist_ok=True)
        for dim, L in itertools.product(by_dim, SIZES):
            for p in (rate / 10_000 for rate in by_dim[dim]):
                name = f"surface,dim={dim},L={L},rounds={L},p={p}.qdem"
                (folder / decoder / name).write_text(model(dim, L, p))


if __name__ == "__main__":
    write_models(Path(__file__).with_name("models"))
