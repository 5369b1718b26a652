"""`python -m geocal`."""

from __future__ import annotations

import sys

from geocal.cli import main

if __name__ == "__main__":
    sys.exit(main())
