"""`python -m geocal`."""

import sys

from geocal.cli import main

if __name__ == "__main__":
    sys.exit(main())
