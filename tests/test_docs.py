"""The manual's examples run, and what it points at exists."""

import re
import shlex
from pathlib import Path

import pytest

from aoi_agents.benchmark.grid import load_jobs
from aoi_agents.cli import main
from aoi_agents.learning.settings import HYPERPARAMETERS
from aoi_agents.runs.config import Config
from aoi_gym import Scenario
from aoi_gym.energy import Trace
from aoi_gym.registry import IDS
from scripts import reference
from tests.release import surface

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_resolve(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(), {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if file := re.match(r"# (\w+\.\w+)\n", code):
            Path(file[1]).write_text(code)
        if language == "python":
            exec(code, names)
        elif language == "yaml" and "configs:" in code:
            assert load_jobs(Path(file[1]), {})
        quick = r"^aoi-gym ((?:solve|evaluate|trace|envs|train .*total_steps=\de[45]).*)"
        for command in re.findall(quick, code * (language == "sh"), re.MULTILINE):
            if "mine.py:policy" in command:  # the README leaves it to the reader
                Path("mine.py").write_text("def policy(obs):\n    return obs[:, 2] > 1\n")
                command += " --set scenario.horizon=5"
            if command.startswith("train"):
                command += " test.episodes=50"
            with pytest.raises(SystemExit, match=r"^0$"):
                main(shlex.split(command, comments=True))
    for target, anchor in re.findall(r"\]\(([\w/.-]+)(?:#([\w-]+))?\)", text):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_tests_that_the_docs_name_exist():
    sources = "".join(path.read_text() for path in (ROOT / "tests/gym/theory").rglob("*.py"))
    named = re.findall(r"`(test_\w+)`", (ROOT / "docs/yardsticks.md").read_text())
    assert named
    assert [name for name in named if f"def {name}(" not in sources] == []


@pytest.mark.parametrize(
    ("page", "keys"),
    [
        ("envs.md", [*IDS, *Scenario.model_fields]),
        ("traces.md", Trace.model_fields.keys() - {"kind"}),
        ("training.md", [key for model in (Config, *HYPERPARAMETERS.values()) for key in model.model_fields]),
    ],
)
def test_every_key_is_documented(page, keys):
    text = (ROOT / "docs" / page).read_text()
    assert [key for key in keys if f"`{key}" not in text] == []


def test_the_reference_is_that_of_todays_docstrings():
    assert set(reference.MODULES) == set(surface.MODULES)
    stale = [path.name for path, text in reference.pages().items() if path.read_text(encoding="utf-8") != text]
    assert stale == [], "run python scripts/reference.py"
