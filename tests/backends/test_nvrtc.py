import pytest

from tests.emulator.build import KERNELS
from tests.emulator.nvrtc import ARCHITECTURES, compile_kernel

oldest, *between, newest = ARCHITECTURES


@pytest.mark.parametrize(
    "architecture", [oldest, *(pytest.param(a, marks=pytest.mark.slow) for a in between), newest]
)
@pytest.mark.parametrize("kernel", KERNELS)
def test_every_kernel_compiles_and_nothing_spills(kernel, architecture, record_property):
    pytest.importorskip("cuda.bindings")
    compiled = compile_kernel(kernel, architecture)
    record_property(
        "nvrtc",
        [
            kernel,
            f"{compiled.registers}/{compiled.stack_bytes}/{compiled.spilled_bytes}",
            architecture,
        ],
    )
    assert compiled.spilled_bytes == 0
    assert "warning" not in compiled.log
    assert "fma.rn.f64" not in compiled.ptx and "fma.rn.ftz.f32" not in compiled.ptx
