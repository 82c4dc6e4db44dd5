"""`python -m reachavoid` is the `reachavoid` command."""

import sys

from reachavoid.cli import main

if __name__ == "__main__":
    sys.exit(main())
