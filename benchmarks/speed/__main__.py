"""Prints the table of docs/performance.md. Run it on a machine that is otherwise idle."""

import argparse
import importlib

from benchmarks.tables import print_table

PARTS = ("tracker", "kalman", "commands", "service", "cluster")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no part is called {', '.join(sorted(unknown))}")
    modules = (importlib.import_module(f"benchmarks.speed.{part}") for part in parts)
    print_table(
        ("Figure", "Pulsetrace", "Baseline"), (row for it in modules for row in it.measure())
    )


if __name__ == "__main__":
    main()
