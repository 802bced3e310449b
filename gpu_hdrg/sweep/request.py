"""The one way from a run file and arguments to checked settings."""

from dataclasses import dataclass
from typing import Any

from gpu_hdrg.arguments import whole_number
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.lattice import SMALLEST_USEFUL_L
from gpu_hdrg.formats.files import PathLike
from gpu_hdrg.formats.inputs import Inputs
from gpu_hdrg.results.point import RARE
from gpu_hdrg.sweep.aims import RareAim, ThresholdAim
from gpu_hdrg.sweep.code_axis import MATRIX_SETTINGS
from gpu_hdrg.sweep.experiment_axis import refuse_experiments
from gpu_hdrg.sweep.model_axis import refuse_models
from gpu_hdrg.sweep.run_file import RunFile, read_run_file
from gpu_hdrg.sweep.settings import CAMPAIGN_SETTINGS, CampaignSettings, Given, Sweep
from gpu_hdrg.sweep.values import single

# What a table of settings asks for, by the command that does it.
SWEEP, USEFUL_SIZE, THRESHOLD, RARE_EVENTS = "run", "useful-size", "find-threshold", "rare-events"
_LARGEST_SEARCH = 1024

Ladder = tuple[Sweep, ...]  # a search for L*: one sweep at each size, from the smallest up


@dataclass(frozen=True, kw_only=True)
class Request:
    campaign: CampaignSettings
    sweeps: tuple[Sweep, ...]
    ladders: tuple[Ladder, ...]  # from the sweeps that have max_L in place of L
    thresholds: tuple[ThresholdAim, ...]  # from those that have a precision
    rare: tuple[RareAim, ...]  # from those of kind rare
    figure: dict[str, Any]  # the run file's table, which only `figure` reads
    inputs: Inputs

    @property
    def codes(self) -> list[Code]:
        """Of its sweeps, and of its searches for thresholds and rare events."""
        sweeps = [*self.sweeps, *(aim.sweep for aim in self.thresholds)]
        sweeps += [aim.sweep for aim in self.rare]
        return [code for sweep in sweeps for code in sweep.codes]


def read_request(
    file: PathLike | None, quick: bool, arguments: Given, command: str | None = None
) -> Request:
    """The arguments override the run file. None counts as not given.

    With no `command`, each of the file's tables asks for what its keys imply.
    """
    if file is None and quick:
        raise ValueError("quick picks a run file's [quick] settings. Give the file, or drop it.")
    shared, tables, figure = RunFile({}, [{}], {}) if file is None else read_run_file(file, quick)
    given = {name: value for name, value in arguments.items() if value is not None}
    own = {name: value for name, value in given.items() if name not in CAMPAIGN_SETTINGS}
    asked: dict[str, list[Given]] = {SWEEP: [], USEFUL_SIZE: [], THRESHOLD: [], RARE_EVENTS: []}
    for table in (table | own for table in tables):
        asked[_purpose(table, command)].append(table)
    if "shard" in shared | given and (
        asked[THRESHOLD] or asked[RARE_EVENTS] or command == USEFUL_SIZE
    ):
        raise ValueError("a search chooses its own shots, so it has no shards. Drop shard.")
    inputs = Inputs() if file is None else Inputs(file)
    return Request(
        sweeps=tuple(Sweep.parse(table, inputs) for table in asked[SWEEP]),
        ladders=tuple(map(_ladder, asked[USEFUL_SIZE])),
        thresholds=tuple(
            a for table in asked[THRESHOLD] for a in ThresholdAim.parse(table, inputs)
        ),
        rare=tuple(RareAim.parse(table, inputs) for table in asked[RARE_EVENTS]),
        campaign=CampaignSettings.parse(shared | given),
        figure=figure,
        inputs=inputs,
    )


def _purpose(table: Given, command: str | None) -> str:
    if str(table.get("kind")).lower() == RARE:
        implied, key = RARE_EVENTS, "kind rare"
    elif "precision" in table:
        implied, key = THRESHOLD, "precision"
    else:
        implied, key = (USEFUL_SIZE, "max_L") if "max_L" in table else (SWEEP, "")
    if command == SWEEP and implied != SWEEP:
        raise ValueError(f"{key} asks for a search, not a sweep. Use figure or {implied}.")
    return command or implied


def _ladder(given: Given) -> Ladder:
    rest = dict(given)
    refuse_models(rest, "the search for L*")
    refuse_experiments(rest, "the search for L*")
    for name in ("L", "max_errors", "kind", "p_erase", "distance_matrices", *MATRIX_SETTINGS):
        if name in rest:
            raise ValueError(f"{name} {rest[name]} does not apply to the search for L*. Drop it.")
    largest = whole_number(
        "max_L", single("max_L", rest.pop("max_L")), SMALLEST_USEFUL_L, _LARGEST_SEARCH
    )
    ladder = tuple(Sweep.parse(rest | {"L": L}) for L in range(SMALLEST_USEFUL_L, largest + 1))
    if 0 in ladder[0].p:
        raise ValueError("no rate can be below p 0. Give a positive p.")
    if len({len(set(sweep.codes)) for sweep in ladder}) > 1:
        raise ValueError(f"rounds {rest['rounds']} mixes L with a number. Search for each in turn.")
    return ladder
