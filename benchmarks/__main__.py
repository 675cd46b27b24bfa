"""Runs the benchmarks and prints Markdown tables. The exit status is 1 if a bound is missed."""

import argparse
from importlib import import_module

from photonctl.core.logs import configure_logs

# Each is a module here whose `figures()` yields `Figure`s.
NAMES = ("ratio", "model", "speed", "rack", "faults", "hold", "daemon", "files")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}; default: all")
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"no benchmark is called {', '.join(sorted(unknown))}")
    configure_logs()
    missed = False
    for name in names:
        print(f"\n## {name}\n\n| Figure | Measured | Bound | Detail |\n|---|---|---|---|", flush=True)
        for figure in import_module(f"benchmarks.{name}").figures():
            print(figure.row(), flush=True)
            missed |= not figure.met
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
