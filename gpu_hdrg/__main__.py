"""`python -m gpu_hdrg` is the command line too."""

import sys

from gpu_hdrg.cli.main import main

sys.exit(main())
