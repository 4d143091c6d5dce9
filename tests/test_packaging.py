import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
def test_the_wheel_finds_its_configs_in_a_folder_with_its_own_agents(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site := tmp_path / "site")
    (project := tmp_path / "project" / "agents").mkdir(parents=True)
    (project / "__init__.py").write_text("raise SystemExit('the wrong agents')")
    code = "from aoi_agents.config.loading import *; p = find_config('ppo.yaml'); print(p, load_config(p).env)"
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=project.parent,
        env=os.environ | {"PYTHONPATH": str(site)},
        capture_output=True,
        text=True,
    )
    assert done.stdout == f"{site / 'aoi_agents/configs/ppo.yaml'} AoI/TwoHop-v0\n", done.stderr
    assert (site / "aoi_agents/report/page.html").exists()


@pytest.mark.parametrize(("ci", "is_pinned"), [("", False), ("true", True)])
def test_versions_are_pinned_for_ci_alone(ci, is_pinned):
    command = ["make", "--dry-run", "--always-make", "train", f"CI={ci}", "ARGS=--config dqn.yaml"]
    plan = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert ("constraint" in plan, plan.count("--config")) == (is_pinned, 1)
