import ast
import importlib
import os
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
LAYERS = [
    ["aoi_gym.basics", "aoi_gym.errors"],
    ["aoi_gym.files"],
    ["aoi_gym.energy"],
    ["aoi_gym"],
    ["aoi_gym.theory"],
    ["aoi_agents"],
    ["aoi_agents.learning", "aoi_agents.reporting"],
    ["aoi_agents.runs", "aoi_agents.paper"],
    ["aoi_agents.benchmark"],
    ["aoi_agents.cli"],
]
FRONT_DOORS = {"aoi_gym.__init__", "aoi_agents.__init__"}  # they gather the public names


def layer(module):
    homes = {name: at for at, names in enumerate(LAYERS) for name in names if f"{module}.".startswith(f"{name}.")}
    return homes[max(homes, key=len)]


def test_imports_run_one_way():
    wrong, seen = [], 0
    for base, package in [(ROOT, "aoi_gym"), (ROOT / "agents", "aoi_agents")]:
        for path in (base / package).rglob("*.py"):
            module = ".".join(path.relative_to(base).with_suffix("").parts)
            for node in ast.walk(ast.parse(path.read_text())):
                if not isinstance(node, ast.Import | ast.ImportFrom) or module in FRONT_DOORS:
                    continue
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for name in (prefix + alias.name for alias in node.names):
                    seen += name.startswith("aoi_")
                    if name.startswith("aoi_") and layer(name) > layer(module):
                        wrong.append((module, name))
                    if package == "aoi_gym" and name.startswith(("torch", "stable_baselines3", "matplotlib")):
                        wrong.append((module, name))
    assert (wrong, seen > 100) == ([], True)


def test_the_built_in_agents_need_only_what_is_public():
    """So an outside agent can do all that ours do. The short names of array types are the one exception."""
    private = []
    for name in ("built_in", "baselines", "thresholds", "optimal", "oracle"):
        for node in ast.walk(ast.parse((ROOT / f"agents/aoi_agents/{name}.py").read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("aoi_gym") and "arrays" not in node.module:
                public = getattr(importlib.import_module(node.module), "__all__", ())
                private += [alias.name for alias in node.names if alias.name not in public]
    assert private == []


def test_the_wheel_finds_its_configs_in_a_folder_with_its_own_agents(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site := tmp_path / "site")
    (project := tmp_path / "project" / "agents").mkdir(parents=True)
    (project / "__init__.py").write_text("raise SystemExit('the wrong agents')")
    code = "from aoi_agents.runs.config import *; p = find_config('ppo.yaml'); print(p, load_config(p).env)"
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=project.parent,
        env=os.environ | {"PYTHONPATH": str(site)},
        capture_output=True,
        text=True,
    )
    assert done.stdout == f"{site / 'aoi_agents/configs/ppo.yaml'} AoI/TwoHop-v0\n", done.stderr
    assert (site / "aoi_agents/reporting/page.html").exists()
