"""`python -m fenics_agf` is the `fenics-agf` command."""

import sys

from fenics_agf.cli.main import main

sys.exit(main())
