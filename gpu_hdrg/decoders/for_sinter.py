"""`sinter_decoders`, which imports sinter only when it is called."""

from typing import Any

from gpu_hdrg.decoders.spec import DecoderSpec


def sinter_decoders(*more: str) -> dict[str, Any]:
    """Returns our decoders for sinter's `custom_decoders`. They run on the CPU.

    Each further argument, such as `"bp:ensemble=8"`, adds a decoder of that name after `hdrg-`.

    Example:
        >>> sorted(hdrg.sinter_decoders())
        ['hdrg-bp', 'hdrg-bp-lsd', 'hdrg-mwm']
    """
    try:
        from gpu_hdrg.decoders.sinter_plugin import SinterDecoder
    except ImportError as error:
        raise ValueError(
            f"sinter_decoders needs sinter ({error}). Run pip install sinter."
        ) from error
    for name in more:
        DecoderSpec.parse(name)
    return {f"hdrg-{name}": SinterDecoder(name) for name in ("mwm", "bp", "bp-lsd", *more)}
