"""Print the tables behind docs/performance.md: all of them, or those that are named.

    python benchmarks/run.py [--small] [TABLE ...]

Run it while nothing else does. The tables with other libraries than scikit-image need the `bench` extra.
"""

import argparse
from importlib import import_module

from measuring import machine
from workloads import SIDES

TABLES = {
    "versus_scikit_image": ("segment", "markers", "arguments"),
    "scaling": ("recut", "worst", "images", "lines", "explicit"),
    "modes": ("modes", "spots", "filaments"),
    "experiments": ("experiments",),
    "learning": ("learning",),
    "workers": ("workers",),
    "cells": ("cells", "intensities"),
    "versus_peers": ("threshold", "seeded", "topology", "sequences"),
    "commands": ("command", "first_run"),
}


def main() -> None:
    """Run the tables that the command line names."""
    module_of = {table: module for module, tables in TABLES.items() for table in tables}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(module_of))
    parser.add_argument("--small", action="store_true", help="use small images, only to see that it runs")
    arguments = parser.parse_args()
    tables = arguments.tables or module_of
    if arguments.small:
        SIDES.update(plane=256, volume=40)
    if unknown := set(tables) - set(module_of):
        parser.error(f"no table named {', '.join(unknown)}")
    print(machine())
    for table in tables:
        getattr(import_module(module_of[table]), table)()


if __name__ == "__main__":
    main()
