"""From one file to what a paper prints: policies without a learner, sweeps, titles, figures and LaTeX."""

import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

import aoi_agents
from aoi_agents.config.settings import CurvePoint
from aoi_agents.report.benchmark.contrasts import matrix
from aoi_agents.report.benchmark.efficiency import _at_milestone
from aoi_agents.report.findings import policy_note
from aoi_agents.report.plotting import looks
from aoi_agents.report.tables import Bold, Table, export
from aoi_agents.results.curves import Curve
from aoi_agents.results.findings import Finding
from aoi_agents.results.records import Facts
from aoi_agents.results.scores import PolicyScores, TaskScores, counting_notes
from aoi_gym import Scenario, evaluate
from tests.runs import TINY

RULES = """
def patient(obs):
    return obs[:, 2] > 1.05

def picky(obs):
    assert obs[:, 0].max() <= 1
    return obs[:, 2] > 1
"""
SMALL = {"scenario.horizon": 10, "scenario.capacity": 2, "test.episodes": 40}


@pytest.fixture
def benchmark(cli, jobs_in_this_process):
    def run(*flags, **grid):
        Path("study").mkdir(exist_ok=True)
        Path("study/rules.py").write_text(RULES)
        Path("study/grid.yaml").write_text(json.dumps({"set": SMALL} | grid))
        return cli("benchmark", "--config", "study/grid.yaml", "--out", "out", *flags)

    return run


def faults_of(drawing):
    """Return the texts that are cut off, and the pairs that overlap."""
    (canvas := FigureCanvasAgg(drawing)).draw()
    hidden = set()
    for axis in (axis for axes in drawing.axes for axis in (axes.xaxis, axes.yaxis)):
        low, high = sorted(axis.get_view_interval())
        for tick in (*axis.majorTicks, *axis.minorTicks):
            hidden |= set() if low <= tick.get_loc() <= high else {tick.label1, tick.label2}
    texts = [each for each in drawing.findobj(Text) if each.get_visible() and each.get_text() and each not in hidden]
    boxes = [(each.get_text(), each.get_window_extent(canvas.get_renderer()).padded(-0.5)) for each in texts]
    cut_off = [text for text, box in boxes if drawing.bbox.count_contains(box.corners()) < 4]
    return cut_off + [(one, other) for (one, a), (other, b) in itertools.combinations(boxes, 2) if a.overlaps(b)]


@pytest.fixture
def faults(monkeypatch):
    """Of each figure that is drawn."""
    found = []

    class Examined(Figure):
        def savefig(self, file, format, **_):
            found.append(faults_of(self) if format == "png" else [])
            file.write(b"examined")

    monkeypatch.setattr("aoi_agents.report.plotting.Figure", Examined)
    return found


def test_the_check_of_figures_finds_texts_that_overlap_or_are_cut_off():
    drawing = Figure()
    for x, text in ((0.5, "one"), (0.51, "other"), (0.99, "edge"), (0.1, "free")):
        drawing.text(x, 0.5, text)
    assert faults_of(drawing) == ["edge", ("one", "other")]


def test_a_sweep_of_policies_needs_no_learner(benchmark, faults):
    rates = [0.1, 0.5, 2]
    outcome = benchmark(policies=["rules.py:patient", "greedy"], sweep={"scenario.energy.rate": rates})
    assert outcome.code == 0, outcome.err
    scores = pd.read_csv("out/scores.csv").set_index(["policy", "scenario.energy.rate"])
    for rate in rates:
        scenario = Scenario(horizon=10, capacity=2, energy={"kind": "poisson", "rate": rate})
        own = evaluate(lambda obs: obs[:, 2] > 1.05, scenario, 40)
        regret = own - evaluate(aoi_agents.Optimal(scenario), scenario, 40)
        row = scores.loc["patient", rate]
        assert [row.mean_cost, row.ci95_low, row.regret_ci95_high] == pytest.approx(
            [own.mean_age, own.ci95[0], regret.ci95[1]]
        )
    assert set(scores.role) == {"policy", "baseline", "yardstick"}
    np.testing.assert_allclose(aoi_agents.load_results("out").scores.mean_cost, scores.mean_cost)

    page = Path("out/report.html").read_text()
    assert page.index("Mean age against the rate of energy") < page.index("Contents") < page.index("<table")
    for text in (
        "<td>rate 0.5</td>",
        "the tasks are AoI/TwoHop-v0 (capacity=2, horizon=10)",
    ):
        assert text in page
    assert sorted(path.suffix for path in Path("out/figures").iterdir()) == [".pdf", ".png"]
    assert faults == [[], []]


def test_learners_and_policies_stand_together_under_titles_that_stay_text(benchmark, faults):
    titles = ["<b>$x_1$ & 100%/..", "a title so long that it would run into that of the panel beside it " * 2]
    envs = {titles[0]: "AoI/TwoHop-v0", titles[1]: {"capacity": 1}}
    configs = {"a learner whose name takes up most of a figure's width": "ppo.yaml"}
    outcome = benchmark("--against", "patient", configs=configs, envs=envs, policies=["rules.py:patient"], set=TINY)
    assert outcome.code == 0, outcome.err
    scores = aoi_agents.load_results("out").scores
    assert sorted(scores[scores.policy == "patient"].task) == sorted(scores[scores.role == "learner"].task) == titles
    assert "<b>" not in Path("out/report.html").read_text()
    assert r"\$x\_1\$ \& 100\%" in Path("out/tables.tex").read_text()
    assert len(list(Path("out/runs").glob("*/*/seed-0"))) == 2
    assert len(faults) >= 6
    assert not any(faults)


def test_a_policy_that_fails_on_one_task_is_left_out_there(benchmark):
    outcome = benchmark(policies=["rules.py:picky"], sweep={"scenario.capacity": [1, 2]})
    assert outcome.code == 1
    assert "Failed, and left out: picky on AoI/TwoHop-v0 (capacity=2, horizon=10)" in outcome.err
    assert (pd.read_csv("out/scores.csv").policy == "picky").sum() == 1


def test_an_empty_list_gives_the_baselines_alone(benchmark):
    assert benchmark(policies=[]).code == 0
    assert set(pd.read_csv("out/scores.csv").role) == {"baseline", "yardstick"}


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"envs": {"a": {"capcity": 1}}}, "unknown key 'capcity'"),
        (
            {"envs": {"a": {"capacity": 1}}, "include": [{"configs": ["ppo.yaml"], "envs": {"a": {}}}]},
            "two tasks have the title 'a'",
        ),
        ({"policies": ["rules.py:absent"]}, "policies: "),
        ({"policies": ["gready"]}, "Did you mean 'greedy'"),
        ({"configs": [], "policies": [], "sweep": {"hyperparameters.gamma": [0.9]}}, "no config to train"),
    ],
)
def test_a_bad_grid_is_refused_before_any_work(benchmark, grid, message):
    outcome = benchmark(**{"configs": ["ppo.yaml"]} | grid)
    assert outcome.code == 2
    assert message in outcome.err
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("means", "bold"),
    [
        ({"steady": [1.079, 1.080, 1.079], "erratic": [1.0, 1.04, 1.01]}, None),
        ({"steady": [1.079, 1.080, 1.079], "good": [1.010, 1.011, 1.012]}, 2),
        ({"steady": [1.079, 1.080, 1.079], "poor": [1.2, 1.21, 1.2]}, 3),
        ({"lucky": [1.001]}, None),
    ],
)
def test_bold_marks_only_what_beats_all_others_and_the_best_baseline(means, bold, monkeypatch):
    for name in ("best_and_last", "tested_on", "findings_on"):
        monkeypatch.setattr(f"aoi_agents.report.benchmark.contrasts.{name}", lambda *_: [])
    luck = np.random.default_rng(0).normal(0, 0.01, 50)
    seeds = means | {"threshold": [1.03], "optimal": [1.0]}
    policies = {name: PolicyScores(np.add.outer(own, luck), 0) for name, own in seeds.items()}
    facts = Facts.model_construct(scenario=Scenario().fingerprint.scenario, episodes=50)
    (table,) = matrix([TaskScores("task", facts, policies, dict.fromkeys(means, ()))])
    assert table.rows[0][-1] == "threshold"
    assert [at for at, cell in enumerate(table.rows[0]) if isinstance(cell, Bold)] == [bold] * bool(bold)


def test_a_milestone_says_when_it_was_measured_far_earlier():
    curves = [Curve([CurvePoint(steps, 0, 2, 0, 0, 2)], 1.5) for steps in (573_000, 983_040)]
    assert [_at_milestone([curve], 10**6) for curve in curves] == ["0.5, at 573,000", "0.5"]


def test_latex_keeps_warnings_and_leaves_out_advice():
    unplayed = "the highest was played. To sample, write Stochastic(net, logits=True)."
    notes = [*counting_notes("mine", 0, False), policy_note("mine", unplayed), "mine was played as a function."]
    table = Table("title", ["a"], [[1]], notes)
    for warning in ("we do not know how much data it has used", "the highest was played"):
        assert warning in table.latex()
    for advice in ("trial.make", "To sample", "was played as"):
        assert advice in table.markdown()
        assert advice not in table.latex()


def test_latex_has_a_caption_and_at_most_two_sentences_of_notes():
    notes = [Finding(f"Fault {number}.", "Do this.") for number in (1, 1, 2, 3)]
    table = Table("Title", ["a", "b"], [[1, None]], notes, caption="Low is good.", legend={"a": "Of a.", "b": "Of b."})
    assert r"\caption{Title. Low is good.}" in table.latex()
    assert r"{\footnotesize Fault 1. The report has 2 more warnings.}" in table.latex()
    assert table.paragraphs == ["Low is good. Of a.", *(f"Fault {number}. Do this." for number in (1, 2, 3))]
    assert "footnotesize" not in Table("Title", ["a"], [[1]], ["It explains. Use this."]).latex()


@pytest.fixture
def drawings(monkeypatch):
    found = []

    class Kept(Figure):
        def savefig(self, file, format, **_):
            found.extend([self] * (format == "png"))
            self.faults = faults_of(self)
            file.write(b"kept")

    monkeypatch.setattr("aoi_agents.report.plotting.Figure", Kept)
    return found


FOUR = {"env": "AoI/ManyChannel-v0", "sources": 2, "channels": 1, "horizon": 6}


@pytest.mark.parametrize(
    ("key", "values", "label", "places"),
    [
        ("scenario.kinds.1.erasure", [0.9, 0, 0.5], "Erasure probability of kind 2", [0, 0.5, 0.9]),
        ("scenario.kinds.3.rate", [0.1, 0.2], "Rate of energy of kind 4", [0.1, 0.2]),
        ("scenario.sources", [1, 2, 3, 5], "Number of sources", [1, 2, 3, 5]),
        ("scenario.overload", ["random", "collide"], "Overload", [0, 1]),
        ("scenario.max_age", [2, 4, None], "Highest age", [0, 1, 2]),
        ("scenario", [{"sources": 4, "channels": 2}, {"sources": 2, "channels": 1}], "Number of sources", [2, 4]),
    ],
)
def test_a_sweep_has_its_figure_with_every_point(benchmark, cli, drawings, brief_tuning, key, values, label, places):
    outcome = benchmark(
        envs=[FOUR], policies=["random", "oldest-first"], sweep={key: values}, set={"test.episodes": 30}
    )
    assert outcome.code == 0, outcome.err
    assert cli("report", "out", "--out", "again").code == 0
    assert len(drawings) == 2
    for drawing in drawings:
        assert drawing.axes[-1].get_xlabel() == label
        assert not drawing.faults
        lines = {line.get_label(): line for line in drawing.axes[0].get_lines()}
        assert list(lines)[:2] == ["random", "oldest-first"]
        assert len(lines.keys() - {"random", "oldest-first", "optimal", "priced floor"}) <= 1
        assert list(lines["random"].get_xdata()) == places
        assert len({line.get_color() for line in lines.values()}) == len(lines)
        for axes in drawing.axes:
            low, high = axes.get_ylim()
            assert low <= axes.dataLim.y0 <= axes.dataLim.y1 <= high


def test_two_sweeps_give_a_figure_for_each_line(benchmark, drawings):
    sweep = {"scenario.capacity": [1, 2], "scenario.energy.rate": [0.5, 1, 2]}
    assert benchmark(policies=[], sweep=sweep).code == 0
    assert sorted(len(each.axes[0].get_lines()[0].get_xdata()) for each in drawings) == [2, 2, 2, 3, 3]
    assert len(list(Path("out/figures").glob("*.png"))) == 5


def test_a_learning_curve_starts_at_its_first_validation(cli, drawings):
    with aoi_agents.Trial("AoI/TwoHop-v0", horizon=5, capacity=1, out="run", test={"episodes": 30}) as trial:
        for steps in (40_000, 90_000):
            trial.report(lambda obs: obs[:, 2] > 1, steps=steps, validate=True)
    drawings.clear()
    cli("report", "run")
    assert 30_000 < drawings[0].axes[0].get_xlim()[0] < 40_000


@pytest.mark.parametrize("count", [3, 12, 30])
def test_no_two_lines_look_alike_in_grey(count):
    styles = looks(["mine", "greedy", "oldest-first", *map(str, range(count - 3))]).values()
    assert len({style["linestyle"] for style in styles}) == count
    assert len({style["color"] for style in styles}) >= min(count, 8)


def test_a_file_of_latex_gives_each_note_once(tmp_path):
    export([Table(title, ["a"], [[1]], [Finding("It fell.")]) for title in "xy"], tmp_path / "all.tex")
    assert (tmp_path / "all.tex").read_text().count("It fell.") == 1
