"""The CUDA driver's own Python, against emulated devices."""

import ctypes
import logging
import re
import sys

import numpy as np
import pytest

import gpu_hdrg as hdrg
from gpu_hdrg.backends import cuda, selection
from gpu_hdrg.backends.job import fields
from gpu_hdrg.backends.sources import read_source
from gpu_hdrg.bench.doctor import examine
from tests.emulator.build import library
from tests.emulator.fake_cupy import FakeCupy
from tests.emulator.nvrtc import compile_kernel
from tests.reference.shots import counts

CODE = hdrg.ToricCode(16, 7919)
PROBE = """
extern "C" __global__ void probe_{field}(const hdrg::Job job, decltype(job.{part}.{field})* out) {{
    using Element = decltype(+{star}job.{part}.{field});
    static_assert(sizeof(Element) == {size} && (Element(0.5) > 0) == {real});
    *out = job.{part}.{field};
}}
"""


@pytest.fixture
def install(monkeypatch):
    def forget():
        selection.probe_gpus.cache_clear()
        selection._first_gpu.cache_clear()

    def install(team_size=2, **options):
        forget()
        fake = FakeCupy(library("plain"), **options)
        monkeypatch.setitem(sys.modules, "cupy", fake)
        monkeypatch.setattr(cuda, "TEAM_SIZE", team_size)
        return fake

    yield install
    forget()


def assert_decodes_as_the_cpu(shots):
    _, syndromes = hdrg.sample(CODE, 0.24, shots, seed=1, backend="cpu")
    ours, expected = (
        hdrg.Decoder(CODE, p=0.24, backend=b).decode_batch(syndromes) for b in ("cuda", "cpu")
    )
    np.testing.assert_array_equal(ours, expected)


def test_a_batch_runs_on_two_streams_with_workers_for_its_hard_subgraphs(install):
    fake = install()
    assert_decodes_as_the_cpu(12)
    assert len({stream for _, _, stream, _, _ in fake.launches}) == 2
    assert any(job["answers"] for *_, job in fake.launches)


def test_no_shots_launch_nothing(install):
    fake = install()
    assert_decodes_as_the_cpu(0)
    assert not fake.launches


def test_a_whole_block_of_threads_gives_the_one_thread_answer(install):
    install(team_size=cuda.TEAM_SIZE)
    assert f"kLargest = {cuda.TEAM_SIZE};" in read_source("cuda/block_team.h")
    assert_decodes_as_the_cpu(1)


def test_batches_are_sized_from_free_memory(install):
    fake = install(memory=1_500_000)
    assert_decodes_as_the_cpu(16)
    assert fake.refusals == 0
    assert 1 < max(grid[0] for *_, grid, _ in fake.launches) < 8


def test_a_card_that_runs_out_halves_its_batch_and_goes_on(install):
    fake = install(memory=1_500_000)
    fake.reported = 1 << 30  # as when another job takes the rest
    assert_decodes_as_the_cpu(16)
    assert fake.refusals > 0


def test_a_card_too_small_for_one_shot_says_so(install):
    install(memory=50_000)
    with pytest.raises(MemoryError, match="one shot needs"):
        assert_decodes_as_the_cpu(2)


def miscount(job):
    ctypes.c_int32.from_address(int(job["outcomes"])).value = 7


def test_a_gpu_that_differs_from_the_cpu_is_refused(install):
    install().after_launch = miscount
    with pytest.raises(RuntimeError, match="disagree"):
        hdrg.run(dim=3, L=5, p=0.1, max_shots=4, backend="cuda")
    report = []
    assert not examine(False, report.append)
    assert "FAILED" in report[-1]


def test_a_sweep_uses_every_gpu_and_counts_as_the_cpu_does(install, here, caplog):
    fake = install(gpus=2)
    sweep = {"dim": [3, 7919], "L": [6, 12], "p": 0.24, "max_shots": 16, "seed": 1}
    with caplog.at_level(logging.INFO, "gpu_hdrg"):
        assert counts(hdrg.run(**sweep)) == counts(hdrg.run(**sweep, **here))
    assert "using the cuda back end: CuPy finds 2 GPU(s)" in caplog.text
    assert {device for _, device, *_ in fake.launches} == {0, 1}


def test_each_launch_passes_what_the_ptx_takes(install):
    pytest.importorskip("cuda.bindings")
    fake = install()
    hdrg.sample(hdrg.ToricCode(4, 3), 0.1, 1, backend="cuda")
    name, *_, job = fake.launches[0]
    header = re.sub("//.*", "", read_source("core/job.h"))
    bodies = dict(re.findall(r"struct (\w+) \{(.*?)\};", header, re.DOTALL))
    parts = re.findall(r"(\w+) (\w+);", bodies["Job"])
    # A probe that loads each field shows in its PTX where, and as what, the GPU reads it.
    probes = ""
    for field in job.dtype.names:
        (part,) = [part for kind, part in parts if re.search(rf"\b{field};", bodies[kind])]
        dtype, is_array = fields()[field]
        probes += PROBE.format(
            field=field,
            part=part,
            star="*" * is_array,
            size=dtype.itemsize,
            real=int(dtype.kind == "f"),
        )
    ptx = compile_kernel(name, 75, probes, assemble=False).ptx
    (parameters,) = re.findall(rf"\.entry {name}\((.*?)\)", ptx, re.DOTALL)
    assert parameters.split() == [".param", ".align", "8", ".b8", f"{name}_param_0[{job.nbytes}]"]
    for field in job.dtype.names:
        (offset,) = re.findall(rf"ld\.param\.\w64\s+\S+ \[probe_{field}_param_0\+?(\d*)\]", ptx)
        assert int(offset or 0) == job.dtype.fields[field][1]
