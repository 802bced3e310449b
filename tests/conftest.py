import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import HealthCheck, settings

import gpu_hdrg as hdrg
from gpu_hdrg.backends import gpus
from gpu_hdrg.cli.main import main
from tests.emulator.fake_cupy import FakeCupy

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def here():
    """Settings that run a sweep in this process, which spares starting workers."""
    with ThreadPoolExecutor(1) as executor:
        yield {"executor": executor, "workers": 1, "backend": "cpu"}


@pytest.fixture
def gpu(monkeypatch, tmp_path):
    """`gpu(*cards)` makes this a node with emulated GPUs, and returns its CuPy."""
    nodes = []

    def install(*cards, **options):
        nodes.append(gpus.Gpus())
        monkeypatch.setattr(gpus, "_by_process", nodes[-1:])
        sys.modules.pop("cupy", None)
        return FakeCupy(*cards, **options).install(sys.meta_path)

    monkeypatch.delitem(sys.modules, "cupy", raising=False)  # a real one comes back afterwards
    monkeypatch.setattr(sys, "meta_path", list(sys.meta_path))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path / "kernels"))
    yield install
    sys.modules.pop("cupy", None)
    for node in nodes:
        node.matchers.shutdown()


@pytest.fixture(scope="session")
def has_card(request):
    """Whether this machine has a real GPU that our kernels can use."""
    found = next(gpus.gpus().usable(), None) is not None
    if request.config.getoption("--need-card") and not found:
        pytest.exit(f"there is no usable GPU: {gpus.gpus().reason()}", returncode=1)
    return found


@pytest.fixture
def any_gpu(has_card, request):
    """The CuPy of a real card if there is one, and else that of an emulated one."""
    return sys.modules["cupy"] if has_card else request.getfixturevalue("gpu")()


def pytest_addoption(parser):
    parser.addoption("--need-card", action="store_true", help="run the tests of a real GPU alone")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--need-card"):
        items[:] = [item for item in items if "has_card" in item.fixturenames]


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in an empty folder, and returns its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("GPU_HDRG_TRACEBACK", raising=False)

    def call(line):
        code = main(line.split())
        return code, *capsys.readouterr()

    return call


@pytest.fixture(scope="session")
def z3_file(tmp_path_factory):
    """Decoding and percolation curves that cross. Tests only read it."""
    path = tmp_path_factory.mktemp("z3") / "z3.h5"
    shared = {"dim": 3, "L": [6, 10, 16], "seed": 1, "out": path, "workers": 1, "backend": "cpu"}
    with ThreadPoolExecutor(1) as executor:
        hdrg.run(p="0.09:0.15:0.01", max_shots=1500, executor=executor, **shared)
        hdrg.percolation(p="0.14:0.26:0.03", max_shots=600, executor=executor, **shared)
    return path


def pytest_terminal_summary(terminalreporter):
    reports = terminalreporter.getreports("passed") + terminalreporter.getreports("failed")
    found = [value for report in reports for key, value in report.user_properties if key == "nvrtc"]
    if found:
        terminalreporter.section("NVRTC: registers / stack bytes / spilled bytes")
    for kernel in sorted({name for name, *_ in found}):
        cells = sorted((sm, text) for name, text, sm in found if name == kernel)
        terminalreporter.line(f"{kernel:26}" + "".join(f"sm_{sm} {text:13}" for sm, text in cells))
