"""`python -m adjscore`."""

import sys

from adjscore.cli import main

if __name__ == "__main__":
    sys.exit(main())
