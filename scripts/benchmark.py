"""The same as `aoi-gym benchmark`."""

import sys

from aoi_agents.cli import main

if __name__ == "__main__":
    main(["benchmark", *sys.argv[1:]])
