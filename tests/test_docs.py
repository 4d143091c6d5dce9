"""The manual's examples run, and what it points at exists."""

import json
import pkgutil
import re
import shlex
from pathlib import Path

import matplotlib
import pytest

from aoi_agents.cli import main
from aoi_agents.config.loading import Config, shipped_configs
from aoi_agents.config.settings import HYPERPARAMETERS
from aoi_agents.study.grid import load_jobs, load_scoring
from aoi_gym import Scenario, SlottedNetwork
from aoi_gym.core.files.yaml import read_yaml
from aoi_gym.core.registry import IDS
from aoi_gym.energy import Trace
from aoi_gym.slotted.batteries.kinds import SourceKind
from scripts import leaderboard, reference

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_examples_run_and_links_resolve(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(), {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if file := re.match(r"# ([\w-]+\.\w+)\n", code):
            Path(file[1]).write_text(code)
        if language == "python":
            exec(code, names)
        elif language == "yaml" and ("configs:" in code or "policies:" in code):
            if (shipped := shipped_configs() / file[1]).exists():
                assert read_yaml(shipped) == read_yaml(Path(file[1])) | {"format": 2}
            assert load_jobs(Path(file[1]), {}) or load_scoring(Path(file[1]), {}).tasks
        quick = r"^aoi-gym ((?:solve|evaluate|trace|envs|train .*total_steps=\de[45]).*)"
        for command in re.findall(quick, code * (language == "sh"), re.MULTILINE):
            if command.startswith("train"):
                command += " total_steps=5e4 test.episodes=50"
            with pytest.raises(SystemExit, match=r"^0$"):
                main(shlex.split(command, comments=True))
    check_links(page, text)


def check_links(page, text):
    for target, anchor in re.findall(r"\]\(([\w/.-]*)(?:#([\w-]+))?\)", text):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-")) for heading in headings]


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
def test_the_tutorial_runs_and_is_stored_without_outputs(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    matplotlib.use("agg")
    path, names = ROOT / "docs" / "tutorial.ipynb", {}
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        assert not cell.get("outputs")
        if cell["cell_type"] == "code":
            code = "".join(cell["source"]).replace("total_steps=98_304", "total_steps=8192")  # one update
            exec(code.replace("horizon=50", "horizon=5"), names)
        else:
            check_links(path, "".join(cell["source"]))
    assert (len(names["results"].runs), len(names["difference"])) == (6, 1)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_names_in_a_page_resolve(page):
    for name in re.findall(r"(?<![\w/])(?:aoi_gym|aoi_agents|theory)(?:\.[A-Za-z]\w*)+", page.read_text()):
        if not name.endswith((".md", ".py")):
            assert pkgutil.resolve_name(re.sub("^theory", "aoi_gym.theory", name))


def test_the_tables_of_results_are_those_of_the_stored_results():
    stale = [path.name for path, text in leaderboard.pages().items() if path.read_text(encoding="utf-8") != text]
    assert stale == [], "run python scripts/leaderboard.py"


@pytest.mark.parametrize(
    ("pages", "keys"),
    [
        ("envs.md slotted.md", IDS),
        ("envs.md", Scenario.model_fields),
        ("slotted.md", [*SlottedNetwork.model_fields, *SourceKind.model_fields]),
        ("traces.md", Trace.model_fields.keys() - {"kind"}),
        (
            "training.md",
            [key for model in (Config, *HYPERPARAMETERS.values()) for key in model.model_fields.keys() - {"tables"}],
        ),
    ],
)
def test_every_key_is_documented(pages, keys):
    text = "".join((ROOT / "docs" / name).read_text() for name in pages.split())
    assert [key for key in keys if f"`{key}" not in text] == []


def test_the_reference_is_that_of_todays_docstrings():
    stale = [path.name for path, text in reference.pages().items() if path.read_text(encoding="utf-8") != text]
    assert stale == [], "run python scripts/reference.py"
