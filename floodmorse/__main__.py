"""Run the command as ``python -m floodmorse``."""

from floodmorse.cli.main import run

if __name__ == "__main__":
    run()
