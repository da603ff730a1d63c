"""Runs the service's benchmarks: `python -m benchmarks [reads] [ingest] [shf] …`."""

import argparse
import sys
from importlib import import_module

SUITES = ("reads", "ingest", "shf", "startup", "guards", "offline")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", default=SUITES, help=", ".join(SUITES))
    suites = parser.parse_args().suites
    if unknown := set(suites) - set(SUITES):
        parser.error(f"no benchmark is called {', '.join(unknown)}")
    print("| Work | Baseline | Result | Target | | Figures |\n|---|---|---|---|---|---|")
    missed = False
    for suite in suites:
        for ratio in import_module(f"benchmarks.{suite}").measure():
            print(ratio, flush=True)
            missed |= not ratio.met
    sys.exit(missed)


if __name__ == "__main__":
    main()
