"""The same as `aoi-gym train`."""

import sys

from aoi_agents.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
