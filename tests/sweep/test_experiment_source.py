import itertools
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from gpu_hdrg.experiments.function.digest import source_digest

SOURCE = """
import contextlib, functools
import numpy as np
import gpu_hdrg as hdrg

import scipy.sparse

K, TABLE, SETTINGS, KINDS, BY_SIZE, UNUSED = 3, np.arange(4), {"rate": 0.25}, {"x", "y"}, {4: 19}, 1
MATRIX = scipy.sparse.csr_array([[0, 20]])
DECODER = hdrg.Decoder(hdrg.ToricCode(3, 3), p=0.1)

class Base:
    def step(self):
        return 11

class Anyon(Base):
    @property
    def spin(self):
        return 12

    @staticmethod
    def make():
        return 13

@functools.cache
def helper(n, scale=14):
    return helper(n - 1) if n else scale

@contextlib.contextmanager
def guarded():
    yield 15

def build(captured):
    def failures(L, p, shots, rng, extra, decoder):
        # a comment
        inner = lambda: TABLE
        tables = K, inner(), SETTINGS, KINDS, BY_SIZE, MATRIX
        return tables, Anyon(), helper(2), guarded, captured, 16
    return failures

experiment = functools.partial(build(17), extra=18, decoder=DECODER)
"""
CHANGES = [
    *((str(number), "99") for number in range(11, 21)),
    ("= 3,", "= 4,"),
    ("arange(4)", "arange(5)"),
    ("arange(4)", "arange(4).reshape(2, 2)"),
    ("ToricCode(3, 3)", "ToricCode(3, 5)"),
    ("p=0.1)", "p=0.2)"),
    ("0.25", "0.5"),
    ('"y"', '"z"'),
]


@pytest.fixture(params=["in a file", "at a prompt"])
def digest(request, tmp_path):
    numbers = itertools.count()

    def of(source):
        if request.param == "at a prompt":
            exec(source, names := {"__name__": "prompt"})
            return source_digest(names["experiment"])
        (path := tmp_path / f"{next(numbers)}.py").write_text(source)
        return source_digest(runpy.run_path(str(path))["experiment"])

    return of


def test_every_change_that_the_function_can_see_shows(digest):
    assert all(SOURCE.count(old) == 1 for old, _ in CHANGES)
    changed = [SOURCE, *(SOURCE.replace(*change) for change in CHANGES)]
    assert len(set(map(digest, changed))) == len(changed)


@pytest.mark.parametrize(
    "change",
    [
        ("a comment", "other words"),
        ("import numpy", "\n\nimport numpy"),
        ("19}, 1", "19}, 2"),
        ("experiment =", "helper(3); DECODER.decode([0] * 9); experiment ="),
    ],
)
def test_comments_places_caches_and_what_it_does_not_use_do_not(change, digest):
    assert digest(SOURCE.replace(*change)) == digest(SOURCE)


def test_a_lambda_is_itself_and_not_its_line(digest):
    line = "experiment, shots = lambda L, p, shots, rng: {}, {}"
    assert digest(line.format(1, 10)) == digest(line.format(1, 20)) != digest(line.format(2, 10))


FILES = {
    "script.py": """
import functools, importlib, pathlib, sys
import numpy as np
import scipy.stats
import lab.simulator
from gpu_hdrg.experiments.function.digest import source_digest

def mine(L, p, shots, rng, path):
    from lab import late
    tables = np.loadtxt("fixed.csv"), np.loadtxt(f"size{L}.csv"), np.loadtxt(path)
    more = np.loadtxt(pathlib.Path("lab") / "joined.csv"), np.loadtxt(f"{FOLDER}/filled.csv")
    more += importlib.import_module("lab.named"), COIN
    return more, lab.simulator.failures(), late.RATE, tables, {"a", "b", "c"}

SHOTS, FOLDER, COIN = 100, "lab", scipy.stats.bernoulli(0.5)
print(source_digest(functools.partial(mine, path=pathlib.Path("given.csv"))))
""",
    "lab/__init__.py": "",
    "lab/simulator.py": """
import pathlib
from .deep import helper
LOADED = pathlib.Path("at-import").read_text()

def failures():  # a comment
    return helper(), LOADED

if __name__ == "__main__":
    print(100)
""",
    "lab/deep.py": "def helper(): return 1",
    "lab/late.py": "RATE = 1",
    "lab/named.py": "RATE = 1",
    "lab/unused.py": "RATE = 1",
    **dict.fromkeys(["fixed.csv", "size4.csv", "given.csv", "at-import", "other.csv"], "1"),
    **dict.fromkeys(["lab/joined.csv", "lab/filled.csv"], "1"),
}
SEEN = ["lab/deep.py", "lab/late.py", "fixed.csv", "size4.csv", "given.csv", "at-import"]
SEEN += ["lab/named.py", "lab/joined.csv", "lab/filled.csv"]


@pytest.mark.parametrize(
    ("name", "function"),
    [
        ("L3/u.txt", lambda L: np.loadtxt(f"L{L}/u.txt")),
        ("L3/w.txt", lambda L: np.loadtxt(Path(f"L{L}", "w.txt"))),
        ("RATE.CSV", lambda L: np.loadtxt("RATE.CSV")),
    ],
)
def test_it_covers_a_data_file_however_it_is_named(name, function, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("L3").mkdir()
    digests = set()
    for rate in ("0.1", "0.9", "0.1"):
        Path(name).write_text(rate)
        digests.add(source_digest(function))
    assert len(digests) == 2


@pytest.mark.slow
def test_it_covers_the_users_own_modules_and_data_files_from_any_process(tmp_path):
    def digest(changes):
        for name, text in (FILES | changes).items():
            (tmp_path / name).write_text(text)
        command = [sys.executable, "-B", "script.py"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout

    (tmp_path / "lab").mkdir()
    changed = [digest({name: FILES[name].replace("1", "2")}) for name in SEEN]
    unseen = {name: FILES[name].replace("1", "2") for name in FILES.keys() - set(SEEN)}
    unseen["lab/simulator.py"] = unseen["lab/simulator.py"].replace("a comment", "other words")
    assert digest(unseen) == digest({}) not in changed
