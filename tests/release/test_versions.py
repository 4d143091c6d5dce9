"""What other versions of Python and of the libraries have broken. `make test-versions` runs this folder under those."""

import base64
import errno
import gzip
import hashlib
import shutil
import sys
from pathlib import Path

import filelock
import pytest

from aoi_agents import load_results
from aoi_agents.results.folder import Run
from aoi_agents.train.writing import locked
from aoi_gym import InputError, Scenario, evaluate, theory
from aoi_gym.energy import Trace
from aoi_gym.energy.traces.leaks import Exposure, leaks

STORED = Path(__file__).parents[1] / "data" / "run-b16a074" / "script"
SMALL = Scenario(capacity=2, horizon=5)


def roof(**keys):
    return Trace.from_arrays([at * 37 % 11 for at in range(400)], step="1h", time_unit="1h", cumulative=False, **keys)


def test_a_trace_from_arrays_has_the_hash_that_0_4_0_stored():
    assert list(Run(STORED / "seed-0").record["traces"].values()) == [roof().sha256]


def test_and_is_known_by_the_one_that_it_had_under_python_3_13(tmp_path):
    runs = shutil.copytree(STORED, tmp_path / "runs")
    (file,) = (runs / "seed-1").glob("arrays-*")
    file.write_bytes(content := file.read_bytes()[:9] + b"\xff" + file.read_bytes()[10:])
    assert gzip.decompress(content) == gzip.decompress(base64.b64decode(roof().path.removeprefix("data:")))
    other, record = hashlib.sha256(content).hexdigest(), runs / "seed-1" / "run.json"
    record.write_text(record.read_text().replace(roof().sha256, other))
    assert load_results(runs).runs.task.nunique() == 1
    assert leaks([Exposure(other, 3600, 10, split=False)], Scenario(energy=roof(), horizon=10))


def test_the_tuned_solver_compiles():
    assert theory.online_optimum(Scenario(capacity=3, horizon=10)).mean_age == pytest.approx(0.8862192065)


@pytest.mark.skipif(sys.version_info < (3, 14), reason="before that, Python evaluates annotations at once")
def test_a_policys_annotations_may_name_what_was_never_imported():
    exec("def policy(obs: NDArray) -> NDArray: return obs[:, 2] > 1", names := {})
    assert evaluate(names["policy"], SMALL, 4).mean_age == evaluate(lambda obs: obs[:, 2] > 1, SMALL, 4).mean_age


def test_a_file_system_without_locks_is_refused_in_words(tmp_path, monkeypatch):
    def acquire(*_, **__):
        raise NotImplementedError(errno.ENOSYS)

    monkeypatch.setattr(filelock.FileLock, "acquire", acquire)
    with pytest.raises(InputError, match="has no locks"), locked(tmp_path):
        pass
