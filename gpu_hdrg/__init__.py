from gpu_hdrg.codes.code import Code
from gpu_hdrg.codes.lattice import PlanarCode, ToricCode
from gpu_hdrg.decoders.decoder import Decoder
from gpu_hdrg.decoders.sampling import sample
