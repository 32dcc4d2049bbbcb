"""Print the tables of docs/performance.md: all of them, or those that are named.

    python benchmarks/run.py [TABLE ...]

Run it while nothing else does. The tables from "threshold" on need the `bench` extra.
"""

import argparse
from importlib import import_module

from measuring import machine

TABLES = {
    "versus_scikit_image": ("segment", "markers", "arguments"),
    "scaling": ("recut", "images", "lines", "explicit"),
    "modes": ("modes",),
    "cells": ("cells", "intensities"),
    "versus_peers": ("threshold", "seeded", "topology", "sequences", "command"),
}


def main() -> None:
    """Run the tables that the command line names."""
    module_of = {table: module for module, tables in TABLES.items() for table in tables}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(module_of))
    tables = parser.parse_args().tables or module_of
    if unknown := set(tables) - set(module_of):
        parser.error(f"no table named {', '.join(unknown)}")
    print(machine())
    for table in tables:
        getattr(import_module(module_of[table]), table)()


if __name__ == "__main__":
    main()
