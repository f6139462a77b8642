"""`python -m rangefix`."""

import sys

from rangefix.cli.main import main

sys.exit(main())
