"""The built-in circuit's gates as a circuit of sdim's, which then finds the model by itself."""

from gpu_hdrg.codes.surface_gates import Idle, Measure, Reset, Sum, memory_gates


def surface_memory(dim, L, p, rounds=None, basis="Z", scale=None):
    """An X basis is a Z basis between Hadamard gates."""
    import sdim

    gates, detectors = memory_gates(L, rounds or L, basis)
    circuit, records = sdim.Circuit(2 * L * L - 1, dim), []

    def noise(name, source, *qudits, **channel):
        circuit.add_gate(name, *qudits, prob=p * (scale or {}).get(source, 1), **channel)

    for gate in gates:
        match gate:
            case Sum(control, target, power):
                circuit.add_gate("CNOT" if power > 0 else "CNOT_INV", control, target)
                noise("N2", "gate", control, target)
            case Idle(qudit):
                noise("N1", "idle", qudit, noise_channel="d")
            case Reset(qudit, own_basis):
                circuit.add_gate("RESET", qudit)
                noise("N1", "reset", qudit, noise_channel="f")
                if own_basis == "X":
                    circuit.add_gate("H", qudit)
            case Measure(qudit, own_basis, uses):
                if own_basis == "X":
                    circuit.add_gate("H_INV", qudit)
                noise("N1", "measure", qudit, noise_channel="f")
                circuit.add_gate("M", qudit)
                records.append(uses)
    for target in range(detectors + 1):
        terms = [
            f"{uses[target]} * rec[{i - len(records)}]"
            for i, uses in enumerate(records)
            if target in uses
        ]
        name = "DETECTOR" if target < detectors else "LOGICAL_OBSERVABLE"
        circuit.add_gate(name, expr=" + ".join(terms))
    return circuit
