"""Every decoder, by name."""

from gpu_hdrg import _native
from gpu_hdrg.decoders.bp.belief import BP
from gpu_hdrg.decoders.hdrg import MWM, hdrg_kind
from gpu_hdrg.decoders.lsd.engine import BP_LSD
from gpu_hdrg.decoders.ml.likelihood import ML
from gpu_hdrg.decoders.mwpm import MWPM

# A decoder in kernels/programs/registry.h that is not listed here is a plain HDRG decoder.
_DECLARED = (MWM, BP, BP_LSD, MWPM, ML)

DECODERS = {
    **{name: hdrg_kind(name) for name, traits in _native.programs.items() if traits["decoder"]},
    **{kind.name: kind for kind in _DECLARED},
}
