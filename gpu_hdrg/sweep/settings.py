"""A run's settings, as frozen records. Each is parsed and checked once, here."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

from gpu_hdrg.arguments import fraction, one_of, whole_number
from gpu_hdrg.backends.selection import BACKENDS
from gpu_hdrg.backends.workers import MOST_WORKERS
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.models.model_code import ModelCode
from gpu_hdrg.codes.noise import EXPERIMENT, MODELS, QUDIT, check_seed
from gpu_hdrg.decoders.anyon_graphs import GRAPH_KINDS
from gpu_hdrg.decoders.sampling import MAX_SHOTS
from gpu_hdrg.decoders.spec import DecoderSpec, default_decoder
from gpu_hdrg.formats.files import PathLike
from gpu_hdrg.formats.inputs import Inputs
from gpu_hdrg.results.point import DECODING
from gpu_hdrg.sweep.code_axis import MATRIX_SETTINGS, parse_codes
from gpu_hdrg.sweep.experiment_axis import parse_experiments
from gpu_hdrg.sweep.model_axis import has_models
from gpu_hdrg.sweep.shard import Shard
from gpu_hdrg.sweep.values import choice, listed, numbers, required, single

_MOST_DENSE_SHOTS = 10_000
_LONGEST_USUAL_SWEEP = 16  # values of p

Given = Mapping[str, Any]  # settings as the user wrote them, without those that are None


@dataclass(frozen=True, kw_only=True)
class Limits:
    max_shots: int
    max_errors: int | None = None
    dense_shots: int = 0  # those whose distance matrices are stored

    @classmethod
    def parse(cls, given: Given, silent: bool) -> "Limits":
        """A `silent` sweep has a point with no noise."""
        limits = {
            name: whole_number(name, single(name, given[name]), 1, MAX_SHOTS)
            for name in ("max_shots", "max_errors")
            if name in given
        }
        if not limits:
            raise ValueError("max_shots is missing, so the sweep would never end. Give 10000, say.")
        if silent and "max_shots" not in limits:
            raise ValueError("p 0 may never reach max_errors. Give max_shots too.")
        shots, name = limits.get("max_shots", MAX_SHOTS), "distance_matrices"
        dense = whole_number(name, single(name, given.get(name, 0)), 0, _MOST_DENSE_SHOTS)
        return cls(
            max_shots=shots, max_errors=limits.get("max_errors"), dense_shots=min(dense, shots)
        )


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """Its points are the product of its tuples."""

    kinds: tuple[str, ...]
    codes: tuple[Code, ...]
    p: tuple[float, ...]  # or none, where the codes carry their noise
    p_measure: tuple[float | None, ...]
    p_erase: tuple[float, ...]
    decoders: tuple[DecoderSpec, ...]
    model: str
    limits: Limits

    @classmethod
    def parse(cls, given: Given, inputs: Inputs | None = None) -> "Sweep":
        for name in given:
            one_of("setting", name, SWEEP_SETTINGS)
        if "experiment" in given:
            return cls._of_experiments(given)
        kinds = tuple(
            choice("kind", kind, (DECODING, *GRAPH_KINDS))
            for kind in listed("kind", given.get("kind", DECODING))
        )
        if kinds != (DECODING,):
            for name in given.keys() & {"decoder", "max_errors", "model", "p_erase"}:
                raise ValueError(
                    f"{name} {given[name]!r} does not apply to percolation. Leave it out."
                )
        model = choice("model", given.get("model", QUDIT), MODELS)
        rates = {"p": 0 if "p_erase" in given else None, "p_erase": 0, **given}
        carried = has_models(given) and "p" not in given
        p, p_erase = () if carried else _rates(rates, "p"), _rates(rates, "p_erase")
        p_measure = tuple(
            None if x is None else fraction("p_measure", x)
            for x in numbers("p_measure", given.get("p_measure"), float)
        )
        decoders = tuple(map(DecoderSpec.parse, listed("decoder", given.get("decoder", "mwm"))))
        points_each = len(kinds) * max(len(p), 1) * len(p_measure) * len(p_erase) * len(decoders)
        codes = parse_codes(given, model, points_each, inputs or Inputs())
        if not _has_range(given.get("p")):
            _check_not_a_rate_for_each_fault(p, codes)
        if len({isinstance(code, ModelCode) for code in codes}) > 1:
            raise ValueError("some codes need a p, and some carry their noise. Run them in turn.")
        if "decoder" not in given:
            decoders = (DecoderSpec.parse(default_decoder(codes[0])),)
        return cls(
            kinds=kinds,
            codes=tuple(codes),
            p=p,
            p_measure=p_measure,
            p_erase=p_erase,
            decoders=decoders,
            model=model,
            limits=Limits.parse(given, silent=0 in p and 0 in p_erase),
        )

    @classmethod
    def _of_experiments(cls, given: Given) -> "Sweep":
        """As with percolation, its decoder plays no part."""
        p = _rates(given, "p")
        return cls(
            kinds=(DECODING,),
            codes=tuple(parse_experiments(given, len(p))),
            p=p,
            p_measure=(None,),
            p_erase=(0.0,),
            decoders=(DecoderSpec.parse("mwm"),),
            model=EXPERIMENT,
            limits=Limits.parse(given, silent=0 in p),
        )


def _rates(given: Given, name: str) -> tuple[float, ...]:
    return tuple(fraction(name, x) for x in numbers(name, required(given, name, "0.1"), float))


def _has_range(setting: Any) -> bool:
    items = setting if isinstance(setting, list | tuple) else [setting]
    return any(isinstance(item, str) and ":" in item for item in items)


def _check_not_a_rate_for_each_fault(p: tuple[float, ...], codes: Sequence[Code]) -> None:
    """A short list in order is a sweep, even where the code has as many faults."""
    in_order = list(p) in (sorted(set(p)), sorted(set(p), reverse=True))
    if in_order and len(p) <= _LONGEST_USUAL_SWEEP:
        return
    if all(len(p) == code._faults for code in codes):
        raise ValueError(
            f"p has {len(p)} values, as many as the code has faults, but a sweep puts each on "
            "every fault. For a rate for each fault, give the code its rates. For a sweep, write "
            "a range as first:last:step, or run the list in two parts."
        )


@dataclass(frozen=True, kw_only=True)
class CrewSettings:
    workers: int | None = None
    backend: str = "auto"
    scheduler: str | None = None
    executor: Executor | None = None
    for_experiments: bool = False

    def __post_init__(self) -> None:
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise ValueError(
                f"executor {self.executor!r} has no submit method. Give a concurrent.futures "
                "executor, or a Dask client."
            )
        if self.scheduler is not None and self.executor is not None:
            raise ValueError(f"scheduler {self.scheduler} comes with an executor. Give one.")

    @property
    def remote(self) -> bool:
        return self.scheduler is not None or self.executor is not None


@dataclass(frozen=True, kw_only=True)
class CampaignSettings:
    """Those that hold for all sweeps of a run."""

    out: PathLike | None = None
    seed: int | None = None
    shard: Shard = field(default_factory=Shard)
    batch_size: int | None = None
    progress: bool | None = None
    crew: CrewSettings = field(default_factory=CrewSettings)

    @classmethod
    def parse(cls, given: Given) -> "CampaignSettings":
        seed, size, workers = (single(k, given.get(k)) for k in ("seed", "batch_size", "workers"))
        shard = Shard.parse(given["shard"]) if "shard" in given else Shard()
        if "shard" in given and seed is None:
            raise ValueError(
                f"shard {given['shard']} needs a seed, so that all shards share out the same "
                "shots. Give each of them the same one, such as --seed 1."
            )
        return cls(
            out=given.get("out"),
            seed=None if seed is None else check_seed(seed),
            shard=shard,
            batch_size=None if size is None else whole_number("batch_size", size, 1),
            progress=given.get("progress"),
            crew=CrewSettings(
                workers=None
                if workers is None
                else whole_number("workers", workers, 1, MOST_WORKERS),
                backend=choice("backend", given.get("backend", "auto"), BACKENDS),
                scheduler=given.get("scheduler"),
                executor=given.get("executor"),
                for_experiments="experiment" in given,
            ),
        )


SWEEP_SETTINGS = (
    *("kind", "code", "model", "dim", "L", "rounds", "p", "p_measure", "p_erase", "decoder"),
    *("max_shots", "max_errors", "distance_matrices", *MATRIX_SETTINGS, "dem", "name"),
    "experiment",
)
_CREW_SETTINGS = ("workers", "backend", "scheduler", "executor")
CAMPAIGN_SETTINGS = ("out", "seed", "shard", "batch_size", "progress", *_CREW_SETTINGS)
