"""Fits a workspace to a kernel. It takes new memory only when the old is too small."""

from typing import Any

import numpy as np

from gpu_hdrg.backends.device import Device, Launcher, OutOfMemory, Workspace
from gpu_hdrg.backends.sources import constant

_ROW_WORDS = 3  # of the outbox
_HEADER_WORDS = constant("kHeaderWords")
FIRST_ROWS = 256
_LEAST_GROWTH = 1.25  # for fewer new teams than that, new scratch is not worth its set-up


def prepare_workspace(device: Device, workspace: Workspace, launcher: Launcher, shots: int) -> None:
    """Gives the workspace a slot for each team that these shots can use, as memory allows."""
    wanted = min(shots, launcher.most_teams)
    if _should_grow(device, workspace, launcher.slot_bytes, wanted):
        device.drop(workspace)
        _allocate(device, workspace, launcher.slot_bytes, wanted)
    held = workspace.held_bytes // launcher.slot_bytes
    workspace.is_short = held < wanted
    if workspace.laid_out_for is not launcher:
        workspace.laid_out_for = None
        workspace.teams = min(held, launcher.most_teams)
        workspace.headers = device.zeros(workspace.teams * _HEADER_WORDS, np.uint64)


def _should_grow(device: Device, workspace: Workspace, slot_bytes: int, wanted: int) -> bool:
    """Returns whether to replace the slots with more.

    It is asked at every batch, so that scratch recovers when memory has become free again.
    """
    held = workspace.held_bytes // slot_bytes
    if held == 0:
        return True
    if held >= wanted:
        return False
    return device.workspace_bytes() // slot_bytes >= min(wanted, _LEAST_GROWTH * held)


def _allocate(device: Device, workspace: Workspace, slot_bytes: int, wanted: int) -> None:
    teams = max(1, min(wanted, device.workspace_bytes() // slot_bytes))
    while True:
        try:
            with device.lease(workspace):
                workspace.slots = device.empty(teams * slot_bytes, np.uint8)
            return
        except OutOfMemory:  # another job took the memory meanwhile
            if teams == 1:
                raise OutOfMemory(f"its scratch takes {slot_bytes / 2**20:,.1f} MiB") from None
        teams //= 2


def grow_outbox(device: Device, workspace: Workspace, rows: int = 0) -> None:
    """Makes sure that the outbox holds `rows` rows. It starts small, and grows as shots ask."""
    rows = max(rows, FIRST_ROWS)
    if workspace.outbox is None or workspace.outbox.size < _ROW_WORDS * rows:
        workspace.outbox = device.empty(_ROW_WORDS * (rows + rows // 4), np.int64)


def scratch_fields(workspace: Workspace, with_outbox: bool) -> dict[str, Any]:
    """Returns the workspace's part of a job.

    Keep no copy, or dropping the workspace will not free its memory.
    """
    fields = {"slots": workspace.slots, "headers": workspace.headers}
    if with_outbox:
        fields |= {"outbox": workspace.outbox, "outbox_rows": workspace.outbox.size // _ROW_WORDS}
    return fields


def outbox_rows(device: Device, workspace: Workspace, count: int) -> Any:
    return device.download(workspace.outbox[: _ROW_WORDS * count]).reshape(count, _ROW_WORDS)
