"""Runs every kernel with teams of real threads, and requires the one-thread results.

Usage: python -m tests.emulator.compare KIND WARP THREADS usual|all
"""

import sys
from dataclasses import replace

import numpy as np

import gpu_hdrg as hdrg
from gpu_hdrg.backends import cuda_kernels
from gpu_hdrg.backends.cpu import CPU
from gpu_hdrg.backends.cuda import Cuda
from gpu_hdrg.backends.kernel import Kernel
from gpu_hdrg.backends.sources import constant
from gpu_hdrg.bench.doctor import battery, fingerprint, rare_point
from gpu_hdrg.decoders.anyon_graphs import dense_distances
from gpu_hdrg.decoders.belief import BeliefEngine
from gpu_hdrg.decoders.chains import Chains, Walk
from gpu_hdrg.decoders.hidden import HiddenCharges
from gpu_hdrg.decoders.sampling import Sampler
from gpu_hdrg.decoders.spec import DecoderSpec
from tests.emulator.build import BUILDS
from tests.emulator.fake_cupy import Card, FakeCupy
from tests.reference.shots import as_matrix

SHOTS = 3


def answers(device, point):
    *drawn, priors = Sampler(point.code, point.noise, 2, device).draw_with_priors(range(SHOTS))
    if not point.decoder:
        return [*drawn, *dense_distances(point.code, drawn[1][:1], device)]
    engine = DecoderSpec.parse(point.decoder).engine(point.code, point.noise, device)
    found = [*drawn, *priors.given.values(), *engine.decode(drawn[1], priors)]
    if isinstance(engine, BeliefEngine):
        with device.seat(engine):
            found += map(device.download, engine.with_confidence(drawn[1], priors, predict=True))
    for dtype in (np.float32, np.float64) if priors.given else ():
        p = np.random.default_rng(1).random(drawn[0].shape, dtype) ** 6
        found += engine.decode(drawn[1], priors._replace(p=p))
    return found


def walked(device, point):
    engine = DecoderSpec.parse(point.decoder).engine(point.code, point.noise, device)
    with device.seat(engine):
        chains = Chains(Walk(engine, 1), np.array([0, 5]), 0.3)
        chains.move(np.arange(64)[::-1], 0.2, 2)
        return chains.weights()


def conversation(device, point):
    """All that a simulator of hidden charges is told."""
    engine = DecoderSpec.parse(point.decoder).clustering(point.code, point.noise, device)
    charges = Sampler(point.code, point.noise, 2, CPU).draw(range(SHOTS))[1].astype(int)
    charges, heard = np.pad(charges, ((0, 0), (0, 1))), []

    def fuse(moves):
        heard.append(np.concatenate([moves.shot, moves.source, moves.target, *moves.steps()]))
        charges[moves.shot, moves.target] += charges[moves.shot, moves.source]
        return charges[moves.shot, moves.target] % point.code.dim == 0

    HiddenCharges(engine).decode_batch(charges[:, :-1] != 0, fuse)
    return [call.tolist() for call in heard]


def hides(point):
    plain = point.noise.model == "qudit" and not point.noise.p_erase
    return plain and point.decoder and not DecoderSpec.parse(point.decoder).kind.reads_charges


def is_usual(point):
    return point.decoder.split(":")[0] in ("mwm", "bp", "")


def compare(device, point):
    assert fingerprint(device, point, SHOTS) == fingerprint(CPU, point, SHOTS), point
    for ours, expected in zip(answers(device, point), answers(CPU, point), strict=True):
        np.testing.assert_array_equal(ours, expected, str(point))
    if hides(point):
        assert conversation(device, point) == conversation(CPU, point), point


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
    for code in (plane, as_matrix(plane), plane._with_both_halves()):
        point = replace(rare_point(), code=code)
        np.testing.assert_array_equal(walked(device, point), walked(CPU, point))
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

    Kernel.unproven = lambda *_, **__: 0  # this script compares more than that does
    cuda_kernels.LAUNCH_FAULTS = 300  # so that shots pause between their iterations
    launches = {"usual": usual_kernels, "all": all_kernels}[scope](card_with)
    print(f"{len(launches)} launches agree")


if __name__ == "__main__":
    main(*sys.argv[1:])
