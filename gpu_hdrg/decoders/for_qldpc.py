"""Our decoders as the package qLDPC takes them. That need not be installed."""

from collections.abc import Callable
from typing import Any

from gpu_hdrg.arguments import fraction
from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.conventions import field_order
from gpu_hdrg.decoders.decoder import Decoder
from gpu_hdrg.decoders.spec import DecoderSpec


def qldpc_decoder(p: float, name: str = "bp-lsd") -> Callable[[Any], Decoder]:
    """Returns a function from a check matrix to its decoder, for qLDPC's arguments `decoder`.

    Args:
        p: The error rate that sets the decoder's weights.
        name: As for `Decoder`, with any options.

    Example:
        >>> build = hdrg.qldpc_decoder(p=0.05)
        >>> build(np.array([[1, 1, 0], [0, 1, 1]])).decode([1, 0]).tolist()
        [1, 0, 0]
    """
    p = fraction("p", p)
    DecoderSpec.parse(name)

    def build(check_matrix: Any) -> Decoder:
        # qLDPC gives a `galois` array, or else a plain one of bits.
        dim = field_order("the check matrix", check_matrix) or 2
        return Decoder(Code.from_check_matrix(check_matrix, dim), name, p=p)

    return build
