"""The same as `aoi-gym reproduce`."""

import sys

from aoi_agents.cli import main

if __name__ == "__main__":
    main(["reproduce", *sys.argv[1:]])
