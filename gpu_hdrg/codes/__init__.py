"""Codes as oriented graphs, and the noise on them."""

# These complete Code.from_check_matrix and Code.from_detector_error_model.
from gpu_hdrg.codes import matrix  # noqa: F401
from gpu_hdrg.codes.models import reading  # noqa: F401
