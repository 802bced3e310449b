"""Runs one kernel on a batch of shots.

It launches until every shot is done, gives the hard subgraphs to PyMatching between launches, and
checks a GPU's first answers against the CPU's.
"""

import math
import threading
from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_hdrg import _native
from gpu_hdrg.arrays import to_host
from gpu_hdrg.backends.batches import check_for_stop
from gpu_hdrg.backends.cpu import CPU
from gpu_hdrg.backends.device import Device, Job, Launcher, Program, Workspace
from gpu_hdrg.backends.job import check_nothing_is_missing, fields, new_job, pack
from gpu_hdrg.backends.matcher import chunks_of, count_shots, match_rows
from gpu_hdrg.backends.scratch import grow_outbox, outbox_rows, prepare_workspace, scratch_fields
from gpu_hdrg.backends.sources import constant
from gpu_hdrg.problem.problem import KernelView

Arrays = dict[str, Any]
Shapes = Mapping[str, tuple[int, ...]]

JOURNAL_FILL = constant("kJournalFill")
_PAUSED, _NEXT_SHOT = constant("kPausedTeams"), constant("kNextShot")
_OUTBOX_FILL, _OUTBOX_WANTED = constant("kOutboxFill"), constant("kOutboxWanted")
_OUTGROWN, _UNCLEARED = constant("kOutgrownFill"), constant("kUncleared")
_STATUS_WORDS, _NEVER = constant("kStatusWords"), constant("kNever")
_MAX_CAPACITY_FACTOR = 1 << 16
# A launch gets spare teams once more than one shot in this many has paused for PyMatching. A team
# takes about this many shots in a launch, so with rarer pauses few teams stop early.
_SHOTS_PER_PAUSE = 64
# The share of checks with an anyon up to which a capacity factor of 1, 2, 3 and 4 holds nearly
# every shot.
_DENSITIES = (0.40, 0.59, 0.74, 0.87)
_SET_BY_LAUNCHER = frozenset({"capacity_factor", "team_size", "budget"})


class Kernel:
    """One program, with the fields that all its batches share. Threads may share it.

    `density` is the share of checks that are expected to hold an anyon. It only sets the capacity
    factor that shots start with, and no result depends on that.
    """

    def __init__(
        self,
        device: Device,
        program: str,
        view: KernelView,
        arguments: Mapping[str, Any],
        density: float = 0.0,
    ) -> None:
        traits = _native.programs[program]
        graph_type = next(name for name in view.kernel_types if name in traits["graphs"])
        self.device, self._program = device, Program(program, traits["type"], graph_type)
        self.on_cpu = partial(Kernel, CPU, program, view, arguments)
        constants = view.kernel_fields() | dict(arguments)
        self._given_names = frozenset(constants) | _SET_BY_LAUNCHER
        self._fields = fields(traits["type"])
        self._given, self._dim, self.logicals = constants, constants["dim"], constants["logicals"]
        self._constants: Arrays | None = None  # on the device
        scalars = [(k, v) for k, v in constants.items() if not self._fields[k].is_array]
        # The key under which the device keeps what it learns of this kernel. Seeds share it.
        self._setting = repr([self._program, *(item for item in scalars if item[0] != "key")])
        self._first_capacity_factor = max(
            device.least_capacity_factor, 1 + sum(density > d for d in _DENSITIES)
        )
        self._cross_checked_shots = min(max(2**18 // constants["checks"], 1), 16)
        self._preparing = threading.Lock()
        self._launchers: dict[int, Launcher] = {}
        self._with_spares: dict[int, Launcher] = {}
        self._started: Counter[int] = Counter()  # shots, by capacity factor
        self._outgrew: Counter[int] = Counter()

    def run(self, shots: int, inputs: Mapping[str, Any], outputs: Shapes) -> Arrays:
        """Runs a batch of shots, and returns the arrays that `outputs` names, and `status`.

        `outputs` has the shape of each. For an array by shot, that is the shape of one row.
        Charges may come in a narrower type.
        """
        with self.device.lease(self):
            self._cross_check(shots, inputs, outputs)
            results = self._run(shots, inputs, outputs)
            return {k: self.device.download(v, self._dim_of(k)) for k, v in results.items()}

    def run_on_device(self, shots: int, inputs: Mapping[str, Any], outputs: Shapes) -> Arrays:
        """Does what `run` does, but leaves the arrays on the device. The caller holds a lease."""
        self._cross_check(shots, inputs, outputs)
        return self._run(shots, inputs, outputs)

    def shots_to_cross_check(self, shots: int, hidden: bool = False) -> int:
        """Returns how many of these shots to run on the CPU too, as a check on the GPU.

        It is 0 on the CPU, and once enough have agreed. Shots with `hidden` charges count apart.
        """
        compared = self.device.compared[self._setting, hidden]
        is_checked = self.device.backend == CPU.backend or compared >= self._cross_checked_shots
        return 0 if is_checked else min(shots, self._cross_checked_shots)

    def note_agreement(self, shots: int, hidden: bool = False) -> None:
        self.device.compared[self._setting, hidden] += shots

    def __str__(self) -> str:
        return str(self._program)

    @property
    def launcher(self) -> Launcher:
        """The launcher that shots start with."""
        with self.device.lease(self):
            return self.launcher_with(self.capacity_factor)

    @property
    def capacity_factor(self) -> int:
        return self.device.capacity_factors.get(self._setting, self._first_capacity_factor)

    def launcher_with(self, factor: int) -> Launcher:
        """Returns the launcher for a capacity factor, and makes it on first use."""
        with self._preparing:
            if self._constants is None:
                self._constants = self._uploaded(self._given)
            if factor not in self._launchers:
                job = self._pack(
                    new_job(self._program.type), self._constants | {"capacity_factor": factor}
                )
                self._launchers[factor] = self.device.launcher(self._program, job)
            return self._launchers[factor]

    def _launcher_for_batch(self, factor: int) -> Launcher:
        launcher, device = self.launcher_with(factor), self.device
        if _SHOTS_PER_PAUSE * device.waits[self._setting] <= device.shots_run[self._setting]:
            return launcher
        with self._preparing:
            if factor not in self._with_spares:
                self._with_spares[factor] = device.with_spare_teams(launcher)
            return self._with_spares[factor]

    def _run(self, shots: int, inputs: Mapping[str, Any], outputs: Shapes) -> Arrays:
        device, workspace = self.device, self.device.workspace
        shapes = {
            name: (shots, *shape) if self._fields[name].is_by_shot else shape
            for name, shape in outputs.items()
        }
        shapes["status"] = (_STATUS_WORDS,)
        arrays = {
            k: device.zeros(math.prod(shape), self._fields[k].dtypes[0])
            for k, shape in shapes.items()
        }
        values: Arrays = self._uploaded(inputs) | arrays | {"shots": shots}
        if "syndromes" in values:
            values["charge_bytes"] = values["syndromes"].dtype.itemsize
        factor = self.capacity_factor
        # The few shots that outgrow a list start again, by themselves, with longer lists.
        while values["shots"] > 0:
            values["outgrown"] = device.zeros(values["shots"], np.int32)
            status = self.launch_until_done(workspace, self._launcher_for_batch(factor), values)
            if status[_UNCLEARED]:
                # The kernel keeps the largest kNever - row, so this is the first that failed.
                row = _NEVER - int(status[_UNCLEARED])
                shot = inputs["numbers"][row] if "numbers" in inputs else row
                raise Uncleared(f"shot {shot} in {self._program} on {device.backend}", row)
            outgrown = int(status[_OUTGROWN])
            self._learn(factor, values["shots"], outgrown)
            values |= {"shots": outgrown, "picks": values["outgrown"]}
            if outgrown:
                factor = self.doubled(factor)
                arrays["status"][:] = 0  # the journal is of one shot, so it starts again too
        return {k: array.reshape(shapes[k]) for k, array in arrays.items()}

    @staticmethod
    def doubled(factor: int) -> int:
        """Returns the next capacity factor, for shots that have outgrown this one."""
        if factor >= _MAX_CAPACITY_FACTOR:
            raise MemoryError("a shot's distance matrix is too dense. Use a sparser code.")
        return 2 * factor

    def _learn(self, factor: int, shots: int, outgrown: int) -> None:
        """Doubles the capacity factor that shots start with, once one in eight has outgrown it."""
        self._started[factor] += shots
        if outgrown and factor == self.capacity_factor < _MAX_CAPACITY_FACTOR:
            self._outgrew[factor] += outgrown
            if 8 * self._outgrew[factor] > self._started[factor] + 16:
                self.device.capacity_factors[self._setting] = 2 * factor

    def launch_until_done(
        self, workspace: Workspace, launcher: Launcher, values: Arrays
    ) -> NDArray[np.int64]:
        """Launches until every shot is done, and returns the last status.

        A shot with a subgraph too hard for the kernel writes its edges to the outbox, and pauses.
        PyMatching matches them, and the next launch reads the result from `answers`. On a GPU a
        launch also ends after a fixed amount of work, its budget.
        """
        device, shots = self.device, values["shots"]
        prepare_workspace(device, workspace, launcher, shots)
        workspace.laid_out_for = None  # only a batch that ran to its end leaves its slots clean
        teams = min(workspace.teams, shots)
        values, waits = dict(values), 0
        if "outbox" in self._fields:
            grow_outbox(device, workspace)
        while True:
            check_for_stop()
            launcher.launch(self._job_for(launcher, workspace, values), teams)
            status = device.download(values["status"])
            if status[_PAUSED] == 0 and status[_NEXT_SHOT] >= shots:
                workspace.laid_out_for = launcher
                device.shots_run[self._setting] += shots
                device.waits[self._setting] += waits
                return status
            if status[_OUTBOX_FILL]:
                rows = outbox_rows(device, workspace, int(status[_OUTBOX_FILL]))
                waits += count_shots(rows)
                answers = device.spread(match_rows, chunks_of(rows, device.host_workers))
                values["answers"] = device.upload(np.concatenate(list(answers)))
            if status[_OUTBOX_WANTED]:
                grow_outbox(device, workspace, int(status[_OUTBOX_WANTED]))
            values["status"][:_NEXT_SHOT] = 0

    def _job_for(self, launcher: Launcher, workspace: Workspace, values: Arrays) -> Job:
        values = values | scratch_fields(workspace, "outbox" in self._fields)
        check_nothing_is_missing(self._program.type, self._given_names.union(values))
        return self._pack(launcher.job, values)

    def _pack(self, job: Job, values: Mapping[str, Any]) -> Job:
        return pack(self._program.type, job, values, self.device.address)

    def _dim_of(self, name: str) -> int | None:
        return self._dim if self._fields[name].holds_charges else None

    def _uploaded(self, values: Mapping[str, Any]) -> Arrays:
        return {
            k: self.device.upload(v, self._dim_of(k)) if self._fields[k].is_array else v
            for k, v in values.items()
        }

    def _cross_check(self, shots: int, inputs: Mapping[str, Any], outputs: Shapes) -> None:
        """Compares a GPU's first answers with the CPU's."""
        few = self.shots_to_cross_check(shots)
        if few == 0:
            return
        inputs = {k: v[:few] if self._fields[k].is_by_shot else v for k, v in inputs.items()}
        ours, reference = self._run(few, inputs, outputs), self.on_cpu().run(few, inputs, outputs)
        for name in outputs.keys() - {"journal"}:  # whose rows come in any order
            if not np.array_equal(to_host(ours[name]), reference[name]):
                raise disagreement(name, self)
        self.note_agreement(few)


def disagreement(what: str, kernel: Kernel) -> RuntimeError:
    return RuntimeError(
        f"the GPU and the CPU disagree on the {what} of {kernel}, so this GPU's results cannot be "
        "trusted. Use backend cpu, and report the output of `gpu-hdrg doctor --full`."
    )


class Uncleared(RuntimeError):
    """The error for a correction that did not clear its syndrome.

    That is a bug, unless the shot's priors forbid every correction.
    """

    def __init__(self, where: str, row: int = 0) -> None:
        super().__init__(where, row)
        self.row = row  # of the batch: the shot is that one, or a later one

    def __str__(self) -> str:
        return (
            f"a correction did not clear its syndrome ({self.args[0]}). This is a bug in "
            "gpu-hdrg: please report it, with the command and the seed."
        )
