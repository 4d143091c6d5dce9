"""Most of these work on a copy of the package, in new processes."""

import ast
import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import aoi_agents
import aoi_gym

SOURCES = [file for package in (aoi_gym, aoi_agents) for file in sorted(Path(package.__file__).parent.rglob("*.py"))]
CALLEE = "from aoi_gym.core.compiling import compiled\n@compiled()\ndef number():\n    return {}\n"
CALLER = """
from aoi_gym.callee import number
from aoi_gym.core.compiling import compiled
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


def test_the_cache_is_used_and_dropped_when_a_callee_changes(package):
    (package / "__init__.py").write_text("")  # each process would spend a second on importing the rest
    assert run(package, CALL) == ["2", "0"]
    (package / "unrelated.py").write_text("EDITED = True")
    assert run(package, CALL) == ["2", "1"]
    (package / "callee.py").write_text(CALLEE.format(5))
    assert run(package, CALL) == ["10", "0"]


def names_in(*nodes):
    return {each.id for node in nodes for each in ast.walk(node) if isinstance(each, ast.Name)}


def has_kernels(file):
    return "\n@compiled(" in Path(file).read_text()


@pytest.mark.parametrize("file", [file for file in SOURCES if has_kernels(file)], ids=lambda file: file.name)
def test_a_kernel_uses_nothing_whose_edit_would_go_unseen(file):
    unseen, used = set(), set()
    for statement in ast.parse(file.read_text()).body:
        match statement:
            case ast.ImportFrom(module, names) if module.startswith("aoi_"):
                home = importlib.import_module(module)
                files = {each: getattr(getattr(home, each.name), "__file__", home.__file__) for each in names}
                unseen |= {each.asname or each.name for each in names if not has_kernels(files[each])}
            case ast.Assign(targets, value) if names_in(value) & unseen:
                unseen |= names_in(*targets)
            case ast.FunctionDef(body=body, decorator_list=[ast.Call(ast.Name("compiled"))]):
                used |= names_in(*body)
    assert used
    assert used & unseen == set()
