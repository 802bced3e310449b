"""Runs the command line, for `python -m gpu_hdrg`."""

import sys

from gpu_hdrg.cli.main import main

sys.exit(main())
