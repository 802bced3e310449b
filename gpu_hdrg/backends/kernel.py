"""Drives one kernel over a batch: its slots, its pauses for the matcher, and its self-check."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_hdrg import _native
from gpu_hdrg.backends.cpu import CPU
from gpu_hdrg.backends.device import Device
from gpu_hdrg.backends.job import fields, pack

Arrays = dict[str, NDArray[Any]]

# As `Status` in kernels/core/job.h.
_OUTBOX_FILL, _NEXT_SHOT, _OVERFLOWED, _UNCLEARED, JOURNAL_FILL, _STATUS_WORDS = range(6)
_MOST_ROOM = 1 << 14


@dataclass(frozen=True)
class _Workspace:
    teams: int
    wanted: int
    fields: dict[str, Any]


class Kernel:
    """One program, with the fields that all its batches share. Threads may share it."""

    def __init__(
        self,
        device: Device,
        program: str,
        graph_types: tuple[str, ...],
        constants: Mapping[str, Any],
    ) -> None:
        traits = _native.programs[program]
        graph = next(name for name in graph_types if name in traits["graphs"])
        self.device = device
        self._name = f"{traits['type']}_{graph}"
        self._on_cpu = partial(Kernel, CPU, program, graph_types, constants)
        self._scalars = {k: v for k, v in constants.items() if not fields()[k].is_array}
        with device.active():
            self._constants = self._uploaded(constants)
        self._room = 1
        self._most_teams = device.most_teams
        self._idle: list[_Workspace] = []

    def run(
        self, shots: int, inputs: Mapping[str, Any], outputs: Mapping[str, tuple[int, ...]]
    ) -> Arrays:
        """Returns the named arrays in the given shapes, and `status`."""
        setting = (self._name, *self._scalars.items())
        if self.device.unproven(setting):
            self._compare_with_cpu(shots, inputs, outputs)
            if shots >= self._proof_shots():
                self.device.approve(setting)
        return self._run(shots, inputs, outputs)

    def team_bytes(self) -> int:
        """The scratch of one shot in flight: its slot, and its share of the outbox."""
        return self._slot_bytes() + 24 * self._outbox_rows()

    def _outbox_rows(self) -> int:
        return self._room * (int(self._scalars["faults"]) // 2 + 64)

    def _slot_bytes(self) -> int:
        job = pack(self._scalars | {"room": self._room}, self.device.address)
        return 8 * _native.slot_words(self._name, job.tobytes())

    def _run(
        self, shots: int, inputs: Mapping[str, Any], outputs: Mapping[str, tuple[int, ...]]
    ) -> Arrays:
        while True:
            room, most_teams = self._room, self._most_teams
            try:
                with self.device.active():
                    results = self._attempt(shots, inputs, outputs)
            except MemoryError as error:  # CuPy's OutOfMemoryError is one
                if min(shots, most_teams) <= 1:
                    raise MemoryError(
                        f"one shot needs {self.team_bytes() / 2**30:.2f} GiB of scratch, which the "
                        f"{self.device.backend} back end cannot get. Free memory, or lower L."
                    ) from error
                self._most_teams = min(shots, most_teams) // 2
                self._idle.clear()
                continue
            if results is not None:
                return results
            # No result depends on the room, so a batch that outgrew a list just starts again.
            if room >= _MOST_ROOM:
                raise MemoryError("a shot's distance matrix is too dense. Use a sparser code.")
            self._room = 2 * room
            self._idle.clear()

    def _attempt(
        self, shots: int, inputs: Mapping[str, Any], outputs: Mapping[str, tuple[int, ...]]
    ) -> Arrays | None:
        device = self.device
        workspace = self._workspace(shots)
        shapes = {**outputs, "status": (_STATUS_WORDS,)}
        arrays = {k: device.zeros(int(np.prod(shapes[k])), fields()[k].dtype) for k in shapes}
        job = (
            self._constants | self._uploaded(inputs) | arrays | workspace.fields | {"shots": shots}
        )
        while True:
            device.launch(self._name, pack(job, device.address), workspace.teams)
            status = device.download(arrays["status"])
            if status[_OVERFLOWED]:
                return None
            if status[_OUTBOX_FILL] == 0:
                break
            rows = device.download(workspace.fields["outbox"][: 3 * int(status[_OUTBOX_FILL])])
            job["answers"] = device.upload(device.match(rows.reshape(-1, 3)))
            arrays["status"][_OUTBOX_FILL] = 0
        if status[_UNCLEARED]:
            shot = inputs.get("first_shot", 0) + int(status[_UNCLEARED]) - 1
            raise uncleared(f"shot {shot} in {self._name} on {device.backend}")
        results = {k: device.download(array).reshape(shapes[k]) for k, array in arrays.items()}
        self._idle.append(workspace)  # only a batch that ran to its end leaves its slots clean
        return results

    def _workspace(self, shots: int) -> _Workspace:
        wanted = max(1, min(shots, self._most_teams))
        try:
            workspace = self._idle.pop()
            if workspace.wanted >= wanted and workspace.fields["room"] == self._room:
                return workspace
            del workspace
        except IndexError:
            pass
        room, slot_bytes, rows = self._room, self._slot_bytes(), self._outbox_rows()
        teams = max(1, min(wanted, self.device.workspace_bytes() // self.team_bytes()))
        word = np.dtype(np.uint64)
        return _Workspace(
            teams,
            wanted,
            {
                "room": room,
                "slot_words": slot_bytes // 8,
                "slots": self.device.zeros(teams * slot_bytes // 8, word),
                "outbox_rows": teams * rows,
                "outbox": self.device.zeros(3 * teams * rows, np.dtype(np.int64)),
            },
        )

    def _uploaded(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {k: self.device.upload(v) if fields()[k].is_array else v for k, v in values.items()}

    def _proof_shots(self) -> int:
        return int(np.clip(2**18 // self._scalars["checks"], 1, 16))

    def _compare_with_cpu(
        self, shots: int, inputs: Mapping[str, Any], outputs: Mapping[str, tuple[int, ...]]
    ) -> None:
        few = min(shots, self._proof_shots())
        ours, reference = self._run(few, inputs, outputs), self._on_cpu()._run(few, inputs, outputs)
        for name in outputs.keys() - {"journal"}:  # whose rows come in any order
            if not np.array_equal(ours[name], reference[name]):
                raise RuntimeError(
                    f"the GPU and the CPU disagree on the {name} of {self._name}, so this GPU's "
                    "results cannot be trusted. Use backend cpu, and report the output of "
                    "`gpu-hdrg doctor --full`."
                )


def uncleared(where: str) -> RuntimeError:
    return RuntimeError(
        f"a correction did not clear its syndrome ({where}). This is a fault in gpu-hdrg: "
        "please report it, with the command and the seed."
    )
