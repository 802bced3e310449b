"""Cuts shots into batches, and keeps as many in flight as the device takes."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from gpu_hdrg.backends.device import Device


def for_each_batch(
    device: Device, shots: int, values_a_shot: int, work: Callable[[slice], None]
) -> None:
    size = max(1, min(device.batch_bytes // (4 * values_a_shot), -(-shots // device.in_flight)))
    batches = [slice(first, min(first + size, shots)) for first in range(0, shots, size)]
    if device.in_flight == 1 or len(batches) < 2:
        for batch in batches:
            work(batch)
        return
    with ThreadPoolExecutor(device.in_flight) as threads:
        list(threads.map(work, batches))
