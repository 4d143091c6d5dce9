"""Most of these work on a copy of the package, in new processes."""

import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import aoi_gym
from aoi_gym.basics import compiling

CALLEE = "from aoi_gym.basics.compiling import compiled\n@compiled()\ndef number():\n    return {}\n"
CALLER = """
from aoi_gym.callee import number
from aoi_gym.basics.compiling import compiled
@compiled()
def twice():
    return 2 * number()
"""
CALL = "from aoi_gym.caller import twice; print(twice(), twice.stats.cache_hits.total())"


@pytest.fixture
def package(tmp_path):
    source = Path(aoi_gym.__file__).parent
    copy = shutil.copytree(source, tmp_path / "aoi_gym", ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "callee.py").write_text(CALLEE.format(1))
    (copy / "caller.py").write_text(CALLER)
    return copy


def run(package, code, **variables):
    variables = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | variables
    done = subprocess.run(
        [sys.executable, "-B", "-c", code], cwd=package.parent, env=variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_an_env_steps_where_nothing_can_be_written(package):
    # Root may write anywhere, but not below a plain file.
    for folder in {path.parent for path in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    nowhere = str(package / "__pycache__" / "home")
    code = "import aoi_gym; env = aoi_gym.AoIEnv(); env.reset(); print(aoi_gym.__file__, round(env.step(1)[1], 6))"
    assert run(package, code, HOME=nowhere, XDG_CACHE_HOME=nowhere) == [str(package / "__init__.py"), "-0.005"]


def test_the_cache_is_used_mended_when_truncated_and_dropped_when_a_callee_changes(package):
    (package / "__init__.py").write_text("")  # each process would spend a second on importing the rest
    assert run(package, CALL) == ["2", "0"]
    for suffix in ("nbc", "nbi"):
        (file,) = package.glob(f"__pycache__/caller*.{suffix}")
        file.write_bytes(file.read_bytes()[:40])
        assert run(package, CALL) == ["2", "0"]
    (package / "unrelated.py").write_text("EDITED = True")
    assert run(package, CALL) == ["2", "1"]
    (package / "callee.py").write_text(CALLEE.format(5))
    assert run(package, CALL) == ["10", "0"]


def test_an_index_that_points_at_other_code_is_not_believed(tmp_path):
    """As after a full disk or a kill between Numba's two writes, or a race between processes with other types."""

    def fresh(added):
        (file := tmp_path / "kernel.py").write_text(f"def f(x):\n    return x + {added}\n")
        return compiling.compiled()(runpy.run_path(str(file))["f"])

    assert fresh(1)(0) == 1
    (code,) = tmp_path.glob("__pycache__/*.nbc")
    old = code.read_bytes()
    assert fresh(200)(0) == 200
    for_whole_numbers = code.read_bytes()
    code.write_bytes(old)
    assert fresh(200)(0) == 200

    assert fresh(200)(0.5) == 200.5
    (other,) = {*tmp_path.glob("__pycache__/*.nbc")} - {code}
    other.write_bytes(for_whole_numbers)
    assert fresh(200)(0.5) == 200.5
