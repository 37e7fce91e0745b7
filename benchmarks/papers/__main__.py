"""Prints the tables of docs/papers.md and draws its figures."""

import argparse
import importlib
from pathlib import Path

EXPERIMENTS = ("skagen", "smoother", "coverage", "ici", "coherence", "particle_filters")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(EXPERIMENTS))
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--figures", type=Path, default=Path(__file__).parents[2] / "docs/figures")
    args = parser.parse_args()
    if unknown := set(args.names) - set(EXPERIMENTS):
        parser.error(f"no experiment is called {', '.join(sorted(unknown))}")
    if args.seeds < 2:
        parser.error("--seeds must be 2 or more")
    args.figures.mkdir(parents=True, exist_ok=True)
    for name in args.names or EXPERIMENTS:
        experiment = importlib.import_module(f"benchmarks.papers.{name}")
        lines = experiment.run(args.seeds, args.figures)
        print(f"## {name}, {args.seeds} seeds", "", *lines, "", sep="\n", flush=True)


if __name__ == "__main__":
    main()
