"""A script's policy is kept as it was, however the script was started."""

import cProfile
import functools
import pdb
import sys

import numpy as np
import pytest

from aoi_gym.scoring.copying.snapshots import Snapshot

SCRIPT = """
weights = np.zeros(1)

def plain(obs):
    return weights[0]

@functools.wraps(np.sum)
def disguised(obs):
    return weights[0]

class Reads:
    def __call__(self, obs):
        return weights[0]
"""


@pytest.mark.parametrize("launcher", [cProfile, pdb, pytest])
@pytest.mark.parametrize("file", ["script.py", "<stdin>", "<ipython-input-1-ab12>"])
def test_the_launchers_file_does_not_decide_whose_the_script_is(monkeypatch, launcher, file):
    monkeypatch.setitem(sys.modules, "__main__", launcher)
    names = {"__name__": "__main__", "np": np, "functools": functools}
    exec(compile(SCRIPT, file, "exec"), names)
    kept = [Snapshot(names[name]) for name in ("plain", "disguised")]
    names["weights"][0] = 1
    assert [each.restore(0).value(None) for each in kept] == [0, 0]
    assert not Snapshot(names["Reads"]()).is_isolated
