"""The same as `aoi-gym report`."""

import sys

from aoi_agents.cli import main

if __name__ == "__main__":
    main(["report", *sys.argv[1:]])
