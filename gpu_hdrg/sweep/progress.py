"""The progress bar. Points differ in cost, so the time left comes from each one's own pace."""

import time
from collections.abc import Sequence

from tqdm import tqdm

from gpu_hdrg.sweep.scheduler import PointScheduler


class Progress:
    """A sweep's progress bar. With `shown` as None, it shows only on a terminal."""

    def __init__(self, points: Sequence[PointScheduler], shown: bool | None, caption: str) -> None:
        self._points = points
        self._bar = tqdm(
            total=sum(point.shots_left() for point in points),
            desc=caption,
            unit=f" {points[0].task.unit}",
            unit_scale=True,
            disable=None if shown is None else not shown,
            leave=False,
            smoothing=0,
            dynamic_ncols=True,
            bar_format="{l_bar}{bar}| {n_fmt}/{total_fmt} [{elapsed}{postfix}, {rate_noinv_fmt}]",
        )
        self._estimated = 0.0

    def update(self, shots: int, workers: int) -> None:
        if self._bar.disable:
            return
        self._bar.update(shots)
        if time.monotonic() - self._estimated > 0.5:
            self._estimated = time.monotonic()
            self._bar.total = self._bar.n + sum(point.shots_left() for point in self._points)
            left = sum(point.seconds_left() for point in self._points) / workers
            self._bar.set_postfix_str(f"{tqdm.format_interval(left) if left else '?'} left")

    def close(self) -> None:
        self._bar.close()
