"""Chooses a device for each call. Under `auto`, a call goes to the GPU only if that is faster."""

from typing import NamedTuple

from gpu_hdrg.arguments import one_of
from gpu_hdrg.backends.cores import Cores
from gpu_hdrg.backends.cpu import CPU
from gpu_hdrg.backends.device import Device
from gpu_hdrg.backends.gpus import gpus
from gpu_hdrg.backends.selection import BACKENDS, open_device, workers_own_device

GPU_CALL_SECONDS = 5e-3  # for the smallest call's copies, launches and last shot, with a margin
GPU_START_SECONDS = 1.0  # to import CuPy and open a context, once in a process


class Cost(NamedTuple):
    """A rough estimate of the time that some work takes on one core.

    If it is too low, the only harm is that `auto` stays on the CPU.
    """

    anyon_seconds: float
    check_seconds: float = 1e-9
    # One team is slower than one core, so a GPU wins only when many shots run side by side.
    least_gpu_shots: int = 8

    def seconds(self, checks: int, anyons: float) -> float:
        """Returns the time of one shot."""
        return checks * self.check_seconds + anyons * self.anyon_seconds


class DeviceChoice:
    """The devices that a `backend` argument allows. Under `auto`, a GPU is opened when needed."""

    def __init__(self, backend: str, cores: int = 1) -> None:
        self._cores = cores
        self._cpu: Device = CPU if cores == 1 else Cores(cores)
        self._preferred: Device | None = None
        one_of("backend", backend, BACKENDS)
        self.is_fixed = backend != "auto" or workers_own_device() is not None
        if self.is_fixed:
            self._open(backend)

    @property
    def preferred(self) -> Device:
        """The device for large calls."""
        return self._preferred or self._open("auto")

    def __str__(self) -> str:
        """Names the back end if that is known, and opens no GPU to find out."""
        return "auto" if self._preferred is None else self._preferred.backend

    @property
    def for_small_calls(self) -> Device:
        return self.preferred if self.is_fixed else self._cpu

    def for_call(self, cost: Cost, shots: int, checks: int, anyons: float) -> Device:
        """Returns the faster device for a call of `shots` shots, each of about `anyons` anyons."""
        cpu_seconds = shots * cost.seconds(checks, anyons) / self._cores
        if shots < cost.least_gpu_shots * self._cores or cpu_seconds < GPU_CALL_SECONDS:
            return self.for_small_calls
        # Starting a GPU pays only once it could have saved as much time as the start takes.
        gpus().large_call_seconds += cpu_seconds
        if not gpus().started and gpus().large_call_seconds < GPU_START_SECONDS:
            return self.for_small_calls
        return self.preferred

    def _open(self, backend: str) -> Device:
        device = open_device(backend)
        self._preferred = self._cpu if device is CPU else device
        return self._preferred
