import re

import pytest

import gpu_hdrg as hdrg
from gpu_hdrg import _native
from gpu_hdrg.backends.job import fields
from gpu_hdrg.backends.sources import cuda_source, read_source
from tests.emulator.build import BUILDS
from tests.emulator.nvrtc import CUPY_ADDS, TARGETS, compile_kernel, compile_with_real_cupy

pytest.importorskip("cuda.bindings")

PROBE = """
extern "C" __global__ void probe_{name}(const Own job, decltype(job.{path})* out) {{
    {check}
    *out = job.{path};
}}
"""
CHECK = """
    static_assert(sizeof({star}job.{path}) == {size});
    static_assert((static_cast<decltype(+{star}job.{path})>(0.5) > 0) == {real});
"""


def is_quick(build, target):
    """For a T4, every program in its usual form. For the newest card, mwm."""
    usual = "Torus" if _native.programs[build.program.name]["tuned"] else "Lattice"
    usual = "Matrix" if build.program.name == "bp-lsd" else usual
    common = build.program.graph == usual and build.compact == (usual == "Torus")
    if target == (13, 75):
        return (common and build.dim in (0, 3)) or build.entry == "Bp_Table_compact_3"
    return target == (13, 120) and common and build.program.name == "mwm"


@pytest.mark.parametrize(
    ("build", "cuda", "architecture"),
    [
        pytest.param(
            b, *t, id=f"{b.entry}-{t[0]}-{t[1]}", marks=() if is_quick(b, t) else pytest.mark.slow
        )
        for b in BUILDS
        for t in TARGETS
    ],
)
def test_every_kernel_compiles_and_nothing_spills(build, cuda, architecture, record_property):
    compiled = compile_kernel(build, architecture, cuda=cuda)
    if cuda == 13:
        figures = f"{compiled.registers}/{compiled.stack_bytes}/{compiled.spilled_bytes}"
        record_property("nvrtc", [build.entry, figures, architecture])
    assert compiled.spilled_bytes == 0
    assert "warning" not in compiled.log
    assert "fma.rn.f64" not in compiled.ptx and "fma.rn.ftz.f32" not in compiled.ptx


@pytest.mark.slow
@pytest.mark.parametrize("build", BUILDS, ids=lambda build: build.entry)
@pytest.mark.parametrize(("install", "sm"), [("oldest", 80), ("newest", 90)])
def test_real_cupy_compiles_every_kernel(install, sm, build):
    compiled = compile_with_real_cupy(install, cuda_source(), build.options, sm)
    assert compiled["is_elf"] and "warning" not in compiled["log"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("install", "nvrtc"), [("oldest", [12, 0]), ("strict", [12, 8]), ("newest", [13])]
)
def test_real_cupy_compiles_the_probe_and_mwm_with_the_intended_nvrtc(install, nvrtc):
    for source in (read_source("cuda/probe.cu"), cuda_source()):
        compiled = compile_with_real_cupy(install, source, BUILDS[0].options, 80)
        assert compiled["is_elf"] and compiled["nvrtc"][: len(nvrtc)] == nvrtc


@pytest.mark.slow
@pytest.mark.parametrize("install", ["oldest", "strict"])
def test_real_cupy_refuses_an_option_that_it_adds_itself_as_the_stand_in_does(install):
    with pytest.raises(RuntimeError, match="defined more than once"):
        compile_with_real_cupy(install, read_source("cuda/probe.cu"), CUPY_ADDS[1:], 80)


@pytest.mark.parametrize(("cuda", "sm"), [(13, 75), pytest.param(12, 70, marks=pytest.mark.slow)])
def test_the_probe_compiles_for_the_oldest_card(cuda, sm):
    assert (
        ".entry probe" in compile_kernel(BUILDS[0], sm, read_source("cuda/probe.cu"), cuda=cuda).ptx
    )


@pytest.mark.parametrize("name", ["mwm", "bp"])
def test_each_launch_passes_what_the_ptx_takes(name, gpu):
    fake = gpu()
    hdrg.Decoder(hdrg.ToricCode(4, 3), name, p=0.1, backend="cuda").decode([0] * 16)
    launch = fake.launches[0]
    (build,) = [build for build in BUILDS if build.entry == launch.kernel]
    # A probe that loads each field shows in its PTX where, and as what, the GPU reads it.
    probes = "using Own = hdrg::Job<hdrg::HDRG_PROGRAM::Arguments>;"
    for field, (dtypes, is_array, path, *_) in fields(build.program.type).items():
        facts = {
            "star": "*" * is_array,
            "size": dtypes[0].itemsize,
            "real": int(dtypes[0].kind == "f"),
        }
        check = CHECK.format(path=path, **facts) if len(dtypes) == 1 else ""
        probes += PROBE.format(name=field, path=path, check=check)
    ptx = compile_kernel(build, 75, cuda_source() + probes, assemble=False).ptx
    (parameters,) = re.findall(rf"\.entry {build.entry}\((.*?)\)", ptx, re.DOTALL)
    assert re.findall(r"\[(\d+)\]", parameters) == [str(launch.job.nbytes), str(launch.plan_bytes)]
    for field, (_, expected) in launch.job.dtype.fields.items():
        (offset,) = re.findall(rf"ld\.param\.\w64\s+\S+ \[probe_{field}_param_0\+?(\d*)\]", ptx)
        assert int(offset or 0) == expected
