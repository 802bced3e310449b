"""Runs every kernel with teams of real threads, and requires the one-thread results.

Usage: python -m tests.emulator.compare KIND WARP THREADS usual|all
"""

import sys
from dataclasses import replace

import gpu_hdrg as hdrg
from gpu_hdrg.backends import cuda_kernels
from gpu_hdrg.backends.cpu import CPU
from gpu_hdrg.backends.cuda import Cuda
from gpu_hdrg.backends.kernel import Kernel
from gpu_hdrg.backends.sources import constant
from gpu_hdrg.bench.answers import answers, require_equal
from gpu_hdrg.bench.battery import battery, rare_circuit, rare_point
from gpu_hdrg.decoders.spec import DecoderSpec
from tests.emulator.build import BUILDS
from tests.emulator.fake_cupy import Card, FakeCupy
from tests.reference.shots import as_matrix

SHOTS = 3


def is_usual(point):
    return point.labels.decoder.split(":")[0] in ("mwm", "bp", "")


def compare(device, point, shots=SHOTS):
    print(point, flush=True)
    require_equal(answers(device, point, shots), answers(CPU, point, shots))


def usual_kernels(card_with):
    device, fake = card_with(1 << 16)
    for point in battery(full=True):
        if is_usual(point) and point.code.dim == 3:
            compare(device, point)
    programs = {launch.kernel.partition("_")[0] for launch in fake.launches}
    assert {"Mwm", "WeightedMwm", "Bp", "Percolate"} <= programs, programs
    return fake.launches


def all_kernels(card_with):
    device, fake = card_with(1 << 16)
    for point in battery(full=True):
        compare(device, point)
    plane = hdrg.PlanarCode(2, 3, 2)
    for code in (plane, as_matrix(plane), plane.with_both_halves()):
        compare(device, replace(rare_point(), code=code), shots=2)
    compare(device, rare_circuit(), shots=1)
    lsd = DecoderSpec.parse("bp-lsd:ensemble=2")
    compare(device, replace(rare_point(), code=hdrg.ColorCode(3, 3), decoder=lsd), shots=1)
    # A card with little shared memory gets the wide form of every kernel. There, shots start with
    # too little room.
    device, small = card_with(280 + 4 * constant("kMostArrays"))
    for point in battery(full=True):
        if is_usual(point):
            type(point.noise).anyon_density = lambda *_: 0
            compare(device, point)
    launches = fake.launches + small.launches
    ran = [build for build in BUILDS if build.entry in {launch.kernel for launch in launches}]
    assert {build[:2] for build in ran} == {build[:2] for build in BUILDS}
    for field in ("answers", "picks", "verdicts"):
        jobs = [launch.job for launch in launches if field in launch.job.dtype.names]
        assert any(job[field] for job in jobs), f"no launch had {field}"
    return launches


def main(kind, warp, threads, scope):
    def card_with(shared):
        card = Card(sms=2, threads_a_block=int(threads), threads_an_sm=int(threads), shared=shared)
        fake = sys.modules["cupy"] = FakeCupy(card, kind=kind, warp=int(warp))
        return Cuda(fake, 0), fake

    Kernel.shots_to_cross_check = lambda *_, **__: 0  # this script compares more than that does
    cuda_kernels.LAUNCH_FAULTS = 300  # so that shots pause between their iterations
    launches = {"usual": usual_kernels, "all": all_kernels}[scope](card_with)
    print(f"{len(launches)} launches agree")


if __name__ == "__main__":
    main(*sys.argv[1:])
