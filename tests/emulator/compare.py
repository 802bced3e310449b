"""Runs every kernel with teams of real threads, and requires the one-thread results.

Usage: python -m tests.emulator.compare LIBRARY TEAM_SIZE...
"""

import sys

import numpy as np

import gpu_hdrg as hdrg
from gpu_hdrg.backends import cuda
from gpu_hdrg.backends.cpu import CPU
from gpu_hdrg.backends.kernel import Kernel
from gpu_hdrg.bench.doctor import battery, fingerprint
from gpu_hdrg.decoders.anyon_graphs import dense_distances
from gpu_hdrg.decoders.decoder import build_engine
from gpu_hdrg.decoders.sampling import Sampler
from gpu_hdrg.decoders.spec import DecoderSpec
from tests.emulator.build import KERNELS
from tests.emulator.fake_cupy import FakeCupy

SHOTS = 3


def answers(device, point):
    drawn = Sampler(point.code, point.noise, 2, device).draw(0, SHOTS)
    if not point.decoder:
        return [*drawn, *dense_distances(point.code, drawn[1][:1], device)]
    engine = build_engine(point.code, DecoderSpec.parse(point.decoder), point.noise, device)
    return [*drawn, *engine.decode(drawn[1])]


def main(library, *team_sizes):
    fake = sys.modules["cupy"] = FakeCupy(library)
    Kernel._compare_with_cpu = lambda *_: None  # this script compares more than that does
    device = cuda.Cuda(0, None)
    device.most_teams = 2
    for cuda.TEAM_SIZE in map(int, team_sizes):
        for point in battery(full=True):
            assert fingerprint(device, point, SHOTS) == fingerprint(CPU, point, SHOTS), point
            for ours, expected in zip(answers(device, point), answers(CPU, point), strict=True):
                np.testing.assert_array_equal(ours, expected, str(point))
    assert {launch[0] for launch in fake.launches} == set(KERNELS)
    assert any(launch[-1]["answers"] for launch in fake.launches), "no shot paused"
    print(f"{hdrg.__version__}: {len(fake.launches)} launches agree")


if __name__ == "__main__":
    main(*sys.argv[1:])
