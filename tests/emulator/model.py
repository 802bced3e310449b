"""Counts what a GPU would do for each shot, from an emulated block. `make gpu-model` runs it."""

import ctypes
import sys
import time

import gpu_hdrg as hdrg
from gpu_hdrg.analysis.tables import aligned
from gpu_hdrg.backends.cuda import TEAM_SIZE, Cuda
from gpu_hdrg.backends.kernel import Kernel
from gpu_hdrg.bench.timing import sweeping
from gpu_hdrg.decoders.engine import DELEGATED
from tests.emulator.build import library
from tests.emulator.fake_cupy import FakeCupy

SHOTS = 2
CASES = [
    ("mwm", 3, 0.06),
    ("mwm", 3, 0.12),
    ("mwm", 7919, 0.11),
    ("mwm", 7919, 0.21),
    ("bp", 3, 0.12),
    ("abcb", 3, 0.1),
]


def main():
    kernels = ["Mwm_Torus", "Bp_Torus", "Abcb_Lattice"]
    fake = sys.modules["cupy"] = FakeCupy(library("counted", kernels))
    fake.library.counters.restype = ctypes.POINTER(ctypes.c_longlong * 4)
    counters = fake.library.counters().contents
    Kernel._compare_with_cpu = lambda *_: None  # it would be counted too
    device, lines, waits = Cuda(0, None), [], []
    match = device.match

    def timed_match(rows):
        match(rows)  # the first call loads PyMatching
        began = time.perf_counter()
        answers = match(rows)
        waits.append(time.perf_counter() - began)
        return answers

    device.match = timed_match
    for name, dim, p in CASES:
        load = sweeping(hdrg.ToricCode(64, dim), p, SHOTS, name, device)
        counters[:], fake.downloaded, waits[:] = [0] * 4, 0, []
        delegated = load.work()[:, DELEGATED].mean()
        barriers, work, critical, serial = counters
        lines.append(
            [
                name,
                dim,
                p,
                barriers // SHOTS,
                critical // SHOTS,
                f"{serial / critical:.0%}",
                f"{work / critical / TEAM_SIZE:.0%}",
                fake.downloaded // SHOTS,
                f"{delegated:.0f}",
                f"{1e3 * sum(waits) / SHOTS:.1f}",
            ]
        )
    header = ["decoder", "dim", "p", "barriers", "critical path", "serial", "threads busy"]
    print(aligned([*header, "bytes to host", "vertices to workers", "worker ms"], lines))


if __name__ == "__main__":
    main()
