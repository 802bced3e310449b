"""The engines behind one `Decoder`, and the choice among them for each call."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpu_hdrg.arrays import on_gpu
from gpu_hdrg.backends.auto import DeviceChoice
from gpu_hdrg.backends.device import Device
from gpu_hdrg.backends.lockstep import shots_together
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.noise import Noise
from gpu_hdrg.codes.priors import Priors
from gpu_hdrg.decoders.engine import Engine
from gpu_hdrg.decoders.hidden import HiddenCharges
from gpu_hdrg.decoders.host import HostEngine
from gpu_hdrg.decoders.spec import DecoderSpec, able_decoders

_COUNTED_SHOTS = 4  # whose anyons stand for those of a whole call


class Engines:
    """It builds an engine for each device and kind of call, when that is first needed."""

    def __init__(self, code: Code, spec: DecoderSpec, noise: Noise, devices: DeviceChoice) -> None:
        self._code, self._spec, self._noise, self.devices = code, spec, noise, devices
        self._engines: dict[tuple[Device, bool], Engine] = {}
        self._hidden: dict[Device, HiddenCharges] = {}
        self.first = self.on(devices.for_small_calls)

    def on(self, device: Device, by_shot: bool = False) -> Engine:
        """Returns the device's engine. `by_shot` is for shots that bring priors of their own."""
        if (device, by_shot) not in self._engines:
            noise = self._noise
            if by_shot:
                noise = replace(noise, by_shot=True)
                self._spec.check(self._code, noise)
            self._engines[device, by_shot] = self._spec.engine(self._code, noise, device)
        return self._engines[device, by_shot]

    def for_call(self, rows: Any, priors: Priors) -> Engine:
        """Returns the fastest engine for these shots. CuPy arrays stay on their GPU if they can."""
        if any(map(on_gpu, (rows, *priors))) and not isinstance(self.first, HostEngine):
            device = self.devices.preferred
        else:
            device = self._fastest_device(rows, len(rows))
        return self.on(device, by_shot=bool(priors.given))

    def hidden_on(self, device: Device) -> HiddenCharges:
        """Returns what steers a user's simulator from that device."""
        code, spec, noise = self._code, self._spec, self._noise
        if code._labelled_rounds is None:
            raise ValueError(
                f"{code!r} does not say its rounds, and no simulator can move an anyon back in "
                "time. If it has just one, make it with rounds=1."
            )
        if code._labelled_rounds > 1:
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
        """As `for_call`. Only so many steered shots run at once, and each turn is a call."""
        shots = min(len(rows), shots_together(self._code._checks))
        return self.hidden_on(self._fastest_device(rows, shots))

    def _fastest_device(self, rows: Any, shots: int) -> Device:
        cost, checks = self._spec.kind.cost, self._code._checks
        if self.devices.is_fixed or shots < cost.least_gpu_shots:
            return self.devices.for_small_calls
        if on_gpu(rows):
            anyons = self._noise.anyon_density(self._code) * checks
        else:
            anyons = np.count_nonzero(rows[:_COUNTED_SHOTS]) / _COUNTED_SHOTS
        return self.devices.for_call(cost, shots, checks, anyons)
