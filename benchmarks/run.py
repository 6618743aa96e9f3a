"""Every speed benchmark, side by side in one run. `make bench` installs the peers and runs this."""

import argparse
import os
import platform

from speed import fitting, refining, simulating, solving

PARTS = {
    part.__name__: part
    for part in (
        solving.startup,
        solving.unconstrained,
        solving.constrained,
        refining.refined,
        refining.whole_units,
        refining.large_catalogue,
        fitting.fit,
        solving.redistribution,
        solving.catalogue,
        simulating.simulator,
        simulating.indicator,
    )
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument(
        "--sizes", nargs="+", type=int, default=[10, 100, 1000, 10_000, 100_000], help="numbers of retailers"
    )
    arguments = parser.parse_args()
    print(f"Python {platform.python_version()} on {platform.system()} {platform.machine()}, {os.cpu_count()} cores")
    for name in arguments.only:
        PARTS[name](arguments.sizes)


if __name__ == "__main__":
    main()
