"""Our decoders as sinter takes them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import sinter

from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.syndromes import shot_number
from gpu_hdrg.decoders.answers import answer
from gpu_hdrg.decoders.decoder import Decoder, engines_of


class _Compiled(sinter.CompiledDecoder):  # type: ignore[misc]
    """A decoder for one of sinter's models."""

    def __init__(self, name: str, model: Any) -> None:
        self._detectors, self._observables = model.num_detectors, model.num_observables
        self._decoder = None
        if self._detectors and self._observables:
            # sinter has a process for each core already, and they must not all take the GPU.
            self._decoder = Decoder(Code.from_detector_error_model(model), name, backend="cpu")

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: Any) -> Any:
        packed = bit_packed_detection_event_data
        if packed.shape[1:] != (-(-self._detectors // 8),):
            raise ValueError(
                f"the packed shots have shape {packed.shape}, but the model has {self._detectors} "
                "detectors. Give a row for each shot, with a bit for each detector."
            )
        values = np.zeros((len(packed), self._observables), np.uint8)
        if self._decoder is not None:
            rows = np.unpackbits(packed, axis=1, count=self._detectors, bitorder="little")
            values[:] = answer(engines_of(self._decoder), rows, True, shot_number)
        return np.packbits(values, axis=1, bitorder="little")


@dataclass(frozen=True)
class SinterDecoder(sinter.Decoder):  # type: ignore[misc]
    """One of our decoders, by its name."""

    name: str

    def compile_decoder_for_dem(self, *, dem: Any) -> _Compiled:
        return _Compiled(self.name, dem)
