"""The same as `aoi-gym solve`."""

import sys

from aoi_agents.cli import main

if __name__ == "__main__":
    main(["solve", *sys.argv[1:]])
