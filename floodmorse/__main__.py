"""Run the command as ``python -m floodmorse``."""

import sys

from floodmorse.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
