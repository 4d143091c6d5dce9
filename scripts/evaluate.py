"""The same as `aoi-gym evaluate`."""

import sys

from aoi_agents.cli import main

if __name__ == "__main__":
    main(["evaluate", *sys.argv[1:]])
