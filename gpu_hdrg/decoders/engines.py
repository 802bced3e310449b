"""The engines behind one `Decoder`, and the choice among them for each call."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpu_hdrg.arrays import on_gpu
from gpu_hdrg.backends.auto import DeviceChoice
from gpu_hdrg.backends.device import Device
from gpu_hdrg.backends.lockstep import shots_together
from gpu_hdrg.codes.code import Code
from gpu_hdrg.decoders.anyons.hidden import HiddenCharges
from gpu_hdrg.decoders.engine import Engine
from gpu_hdrg.decoders.host import HostEngine
from gpu_hdrg.decoders.spec import DecoderSpec, able_decoders
from gpu_hdrg.noise.noise import Noise
from gpu_hdrg.noise.priors import NO_PRIORS, Priors

_COUNTED_SHOTS = 4  # whose anyons stand for those of a whole call


class Engines:
    """The engines of one `Decoder`: one for each device and kind of call, built on first use."""

    def __init__(
        self, code: Code, spec: DecoderSpec, noise: Noise, backend: str, workers: int
    ) -> None:
        self.code, self.spec, self.noise, self.workers = code, spec, noise, workers
        self.devices = devices = DeviceChoice(backend, workers)
        self._engines: dict[tuple[Device, bool, bool], Engine] = {}
        self._hidden: dict[Device, HiddenCharges] = {}
        self.first = self.on(devices.for_small_calls)

    @property
    def preferred(self) -> Engine:
        """The engine for large batches."""
        return self.on(self.devices.preferred)

    def check_takes(self, priors: Priors) -> None:
        """Refuses, unless the decoder can use priors of this kind."""
        self.on(self.devices.for_small_calls, priors)

    def on(self, device: Device, priors: Priors = NO_PRIORS) -> Engine:
        """Returns the device's engine for shots that bring priors of this kind, or none."""
        by_shot, values_by_shot = bool(priors.given), priors.has_values
        key = device, by_shot, values_by_shot
        if key not in self._engines:
            noise = self.noise
            if by_shot:
                noise = replace(noise, by_shot=True, values_by_shot=values_by_shot)
                self.spec.check(self.code, noise)
            self._engines[key] = self.spec.engine(self.code, noise, device)
        return self._engines[key]

    def for_call(self, rows: Any, priors: Priors) -> Engine:
        """Returns the fastest engine for these shots. CuPy arrays stay on their GPU if they can."""
        if any(map(on_gpu, (rows, *priors))) and not isinstance(self.first, HostEngine):
            device = self.devices.preferred
        else:
            device = self._fastest_device(rows, len(rows))
        return self.on(device, priors)

    def hidden_on(self, device: Device) -> HiddenCharges:
        """Returns the decoder of hidden charges on that device, which steers a user's simulator."""
        code, spec, noise = self.code, self.spec, self.noise
        if code.labelled_rounds is None:
            raise ValueError(
                f"{code!r} does not say its rounds, and no simulator can move an anyon back in "
                "time. If it has just one, make it with rounds=1."
            )
        if code.labelled_rounds > 1:
            raise ValueError(
                f"{code!r} is a finished history of rounds, and no simulator can move an anyon "
                "back in time. Steer on a code with rounds=1, or decode charges with decode_batch."
            )
        if device not in self._hidden:
            engine = spec.clustering(code, noise, device)
            if engine is None or spec.kind.reads_charges:
                one_p = Noise(noise.model, noise.p, noise.p_measure)
                able = able_decoders(code, one_p, lambda kind: not kind.reads_charges)
                raise ValueError(f"{spec.name} reads charges, which positions lack. Use {able}.")
            self._hidden[device] = HiddenCharges(engine)
        return self._hidden[device]

    def hidden_for(self, rows: Any) -> HiddenCharges:
        """Returns the decoder of hidden charges on the fastest device for these shots.

        Only so many steered shots run at once and each turn is a call, so only those count.
        """
        shots = min(len(rows), shots_together(self.code.num_checks))
        return self.hidden_on(self._fastest_device(rows, shots))

    def _fastest_device(self, rows: Any, shots: int) -> Device:
        cost, checks = self.spec.kind.cost, self.code.num_checks
        if self.devices.is_fixed or shots < cost.least_gpu_shots:
            return self.devices.for_small_calls
        if on_gpu(rows):
            anyons = self.noise.anyon_density(self.code) * checks
        else:
            anyons = np.count_nonzero(rows[:_COUNTED_SHOTS]) / _COUNTED_SHOTS
        return self.devices.for_call(cost, shots, checks, anyons)
