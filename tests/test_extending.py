"""A new kind of experiment, or a new decoder, is its own code and one line of a registry."""

from dataclasses import dataclass

import numpy as np
import pytest
import scipy.stats

import gpu_hdrg as hdrg
from gpu_hdrg.arguments import numbers, parse_rates
from gpu_hdrg.decoders import registry as decoders
from gpu_hdrg.decoders.host import Finisher, HostEngine
from gpu_hdrg.decoders.kind import DecoderKind
from gpu_hdrg.experiments import registry as experiments
from gpu_hdrg.experiments.protocol import Counted, Experiment, Grid, Sampler, Task
from gpu_hdrg.labels import Labels
from gpu_hdrg.results.tally import Tally
from tests.reference.shots import counts


@dataclass(frozen=True)
class Vote(Experiment):
    """L voters each err with chance p, and a shot fails if most do."""

    kinds = ("vote",)
    voters: tuple

    @classmethod
    def parse(cls, given, inputs, axis):
        return Grid([cls(tuple(numbers("L", given["L"], int)))], parse_rates(given, axis))

    @property
    def sizes(self):
        return self.voters

    def at(self, L, rate):
        return VoteTask(L, rate)


@dataclass(frozen=True)
class VoteTask(Task):
    L: int
    p: float

    @property
    def labels(self):
        return Labels(kind="vote", L=self.L, p=self.p, p_measure=self.p)

    def compile(self, device, seed):
        return VoteSampler(self, seed)


@dataclass
class VoteSampler(Sampler):
    task: VoteTask
    seed: int

    def sample(self, segments, batch_size):
        L, p = self.task.L, self.task.p
        for shots in segments:
            stream = np.random.PCG64([self.seed, L, round(p * 1e12)]).advance(shots.start * L)
            wrong = np.random.Generator(stream).random((len(shots), L)) < p
            failed = shots.start + np.flatnonzero(wrong.sum(axis=1) > L / 2)
            yield Counted(shots.start, Tally(len(shots), counts={"errors": len(failed)}), failed)


@pytest.fixture
def with_votes(monkeypatch):
    monkeypatch.setattr(experiments, "EXPERIMENTS", [*experiments.EXPERIMENTS, Vote])


def test_a_new_experiment_is_swept_stored_topped_up_and_drawn(with_votes, tmp_path, here, cli):
    file = tmp_path / "vote.toml"
    file.write_text('kind = "vote"\nL = [3, 9]\np = [0.3, 0.4]\nseed = 1')
    hdrg.run(file, max_shots=700, out="a.h5", **here)
    rows = hdrg.run(file, max_shots=4000, out="a.h5", **here)
    assert counts(hdrg.load("a.h5")) == counts(hdrg.run(file, max_shots=4000, **here))
    for row in rows:
        exact = scipy.stats.binom.sf(row["L"] // 2, row["L"], row["p"])
        assert row["rate"] == pytest.approx(exact, abs=0.03)
    assert len(hdrg.plot("a.h5", out="a.png").axes[0].containers) == 2
    assert cli("show a.h5")[1].count("4000") == 4


def test_a_new_experiment_has_its_threshold_found(with_votes, here):
    sizes = [9, 17, 33, 65]
    (fit,) = hdrg.find_threshold(kind="vote", L=sizes, p=0.4, precision=0.03, seed=1, **here)
    assert fit["p_c"] == pytest.approx(0.5, abs=0.04)


class _PushRight(Finisher):
    def _correct(self, shots):
        """On the plane, it takes every charge along its row to the right boundary."""
        L, syndromes = self.code.L, shots["syndromes"]
        rows = np.pad(syndromes.reshape(-1, L, L - 1).cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
        across = rows.reshape(-1, L * L) % self.code.dim
        return np.pad(across, ((0, 0), (0, (L - 1) ** 2)))


PUSH_RIGHT = DecoderKind(
    name="push-right",
    revision=1,
    options={},
    build=lambda code, options, noise, device: HostEngine(_PushRight(code, noise), device),
)


def test_a_new_decoder_decodes_and_is_swept(monkeypatch, here):
    monkeypatch.setitem(decoders.DECODERS, "push-right", PUSH_RIGHT)
    code = hdrg.PlanarCode(4, 3)
    errors, syndromes = hdrg.sample(code, 0.05, 500, seed=1)
    corrections = hdrg.Decoder(code, "push-right").decode_batch(syndromes)
    np.testing.assert_array_equal(corrections @ code.check_matrix.T % 3, syndromes)
    (row,) = hdrg.run(code=code, decoder="push-right", p=0.05, max_shots=500, seed=1, **here)
    assert row["errors"] == ((errors - corrections) @ code.logicals.T % 3).any(axis=1).sum() > 0
