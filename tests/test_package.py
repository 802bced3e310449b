import doctest
import inspect
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections import defaultdict
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest

import gpu_hdrg as hdrg

ROOT = Path(__file__).parents[1]
SLOW_PAGES = [
    pytest.param(f"docs/{n}.md", marks=pytest.mark.slow)
    for n in ("searches", "noise", "circuits", "decoders", "any-code", "surface-code")
]


def test_every_public_name_loads_and_is_in_the_manual():
    manual = (ROOT / "docs/python.md").read_text("utf-8")
    names = set(hdrg.__all__) - {"__version__"}
    assert len(names) > 20
    assert all(getattr(hdrg, name).__doc__ and f"`{name}" in manual for name in names)


REFERENCE = (ROOT / "docs/api.rst").read_text("utf-8")
METHODS = re.findall(r"automethod:: (\S+)", REFERENCE)


def test_the_reference_has_every_public_name_with_its_arguments_spelled_out():
    names = re.findall(r"auto(?:class|function):: (\S+)", REFERENCE)
    assert set(names) == set(hdrg.__all__) - {"__version__"}
    for name in names + METHODS:
        for argument in inspect.signature(attrgetter(name)(hdrg)).parameters.values():
            assert argument.kind != argument.VAR_KEYWORD, name
            assert argument.annotation is not argument.empty or argument.name == "self", name


STARTING_WORKERS = {
    *("figure", "find_threshold", "load", "merge", "percolation", "plot", "rare_events"),
    *("replay", "threshold", "useful_size"),
}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.slow if name in STARTING_WORKERS else ())
        for name in sorted({*hdrg.__all__, *METHODS} - {"__version__"})
    ],
)
def test_every_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = attrgetter(name)(hdrg).__doc__, {"hdrg": hdrg, "np": np}
    example = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert attempted > 0 and failed == 0


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        *(f"docs/{n}.md" for n in ("tutorial", "python", "files", "experiments")),
        *SLOW_PAGES,
    ],
)
def test_the_examples_of_a_page_run(page, tmp_path):
    """Its Python blocks share one script, and its gpu-hdrg commands run in their place."""
    script = "import subprocess, sys\n"
    for language, block in re.findall(
        r"```(python|sh)\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL
    ):
        lines = [
            shlex.split(line, comments=True)
            for line in block.replace("\\\n", "").splitlines()
            if line.startswith("gpu-hdrg")
        ]
        commands = [
            f"subprocess.run([sys.executable, '-m', 'gpu_hdrg', *{line[1:]}], check=True)\n"
            for line in lines
        ]
        script += block if language == "python" else "".join(commands)
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0 and done.stdout, done.stderr


@pytest.fixture
def call(tmp_path):
    """Runs a command beside a new, empty virtual environment `env`."""

    def call(*command, **options):
        clean = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
        settings = {"cwd": tmp_path, "env": clean, "stdout": subprocess.PIPE, "text": True}
        return subprocess.run(command, check=True, **settings | options).stdout

    call(sys.executable, "-m", "venv", "env")
    return call


@pytest.mark.slow
def test_a_folder_of_wheels_installs_and_runs_with_no_network_compiler_or_cupy(call, tmp_path):
    call(sys.executable, "-m", "build", "--outdir", "dist", ROOT)
    (wheel,) = (tmp_path / "dist").glob("*.whl")
    if sys.platform == "linux":  # it refuses a wheel that needs a library beyond the standard's
        call(sys.executable, "-m", "auditwheel", "repair", "--patcher", "none", wheel)
        (wheel,) = (tmp_path / "wheelhouse").glob("*manylinux*.whl")
    bare = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "CC", "CXX")}
    bare["PATH"] = str(tmp_path / "env/bin")
    assert not any(shutil.which(name, path=bare["PATH"]) for name in ("g++", "c++", "cc"))
    call("pip", "wheel", "--quiet", "--only-binary", ":all:", "-w", "wheels", wheel, env=bare)
    offline = {k: v for k, v in bare.items() if not k.startswith("PIP_")}
    install = "install --quiet --no-compile --isolated --no-index --find-links wheels gpu-hdrg"
    call("pip", *install.split(), env=offline)
    assert "cupy" not in call("pip", "list", env=bare)
    sweep = "run --dim 7919 --L 16 --p 0.2 --decoder mwm bp --max-shots 99 --out a.h5"
    assert "mwm" in call("gpu-hdrg", *sweep.split(), env=bare)
    shadowed = f"import os; os.chdir({str(ROOT)!r}); from gpu_hdrg import Decoder; print(Decoder)"
    assert "Decoder" in call("env/bin/python", "-c", shadowed)
    assert "__global__" in call(
        "env/bin/python", "-c", "from gpu_hdrg.backends.sources import *; print(cuda_source())"
    )


@pytest.mark.slow
def test_the_notebook_installs_from_a_git_url_and_prints_the_report(call):
    cells = json.loads((ROOT / "docs/measure-a-gpu.ipynb").read_text("utf-8"))["cells"]
    script = "\n".join("".join(cell["source"]) for cell in cells)
    printed = call("env/bin/python", "-c", script, input=ROOT.as_uri())
    assert len(cells) == 3
    assert "every correction cleared" in printed and "no GPU was checked" in printed
    assert printed.endswith("exit code 0\n")


def test_no_two_headers_overload_one_name():
    """A GPU compiles them all as one text, where a new overload can take another file's calls."""
    start = r"^(?:template <.*> )?(?:DEVICE|STEP|SHARED_CODE) [^(=]*?(\w+)\("
    homes = defaultdict(set)
    for path in (ROOT / "kernels").glob("*/*.h"):
        for name in re.findall(start, path.read_text(), re.MULTILINE):
            if path.parent.name != "cpu":
                homes[name].add(path.name)
    assert len(homes) > 100
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}
