"""`python -m cfenv.cli`."""

import sys

from cfenv.cli import main

if __name__ == "__main__":
    sys.exit(main())
