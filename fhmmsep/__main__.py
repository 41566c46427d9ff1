"""``python -m fhmmsep`` is the command ``fhmmsep``."""

import sys

from fhmmsep.cli import main

if __name__ == "__main__":
    sys.exit(main())
