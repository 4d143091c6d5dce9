import csv
import dataclasses
import io
import re

import numpy as np
import pytest
from markdown_it import MarkdownIt

from aoi_agents import Oracle
from aoi_agents.report.pages import write_page
from aoi_agents.report.plotting import age_curve, look
from aoi_agents.report.run_table import table_of
from aoi_agents.report.tables import Bold, Table, export
from aoi_agents.train.beside import as_json, compare
from aoi_gym import Estimate, Scenario, evaluate, theory

NAMES = ["<b>", "=1+1", "a_b%", "[red]x|y*z*", "@x", "\\input{a}"]
TABLE = Table("T", ["Policy", "Age", "Absent"], [[name, Estimate(-1.5, (-2.0, -1.0)), None] for name in NAMES])


def test_names_stay_text_in_csv():
    header, *rows = csv.reader(io.StringIO(TABLE.csv()))
    assert header == ["policy", "age", "age_ci95_low", "age_ci95_high"]
    assert [row[0] for row in rows] == ["<b>", "'=1+1", "a_b%", "[red]x|y*z*", "'@x", "\\input{a}"]
    assert rows[0][1:] == ["-1.5", "-2.0", "-1.0"]


def test_names_stay_text_in_latex():
    latex = TABLE.latex()
    for expected in (
        r"\textless{}b\textgreater{} & $-$1.5000 $\pm$ 0.5000 \\",
        r"a\_b\%",
        r"\textbackslash{}input\{a\}",
    ):
        assert expected in latex


def test_names_stay_text_in_markdown_html_and_the_terminal(tmp_path, capsys):
    write_page(
        tmp_path / "page",
        title="<b>",
        headline="<b>",
        alarms=["<b>"],
        tables=[TABLE],
        pictures=[],
        details={"<b>": "<b>"},
    )
    for page in ((tmp_path / "page").read_text(), MarkdownIt().enable("table").render(TABLE.markdown())):
        assert "<b>" not in page
        assert re.findall(r"<td>(.*?)</td>", page) == ["&lt;b&gt;", *NAMES[1:]]
    TABLE.print()
    out = capsys.readouterr().out
    assert all(name in out for name in NAMES)


def test_a_run_report_is_self_contained(finished_run):
    page = (finished_run / "report.html").read_text()
    assert "run &lt;b&gt;" in page
    assert re.search(r"ppo reached a mean age of \d.*above the online optimum", page)
    assert re.findall(r'(?:src|href)="(\w+:\w+)', page) == ["data:image"] * 6
    assert re.search(r"Of a regret of .* comes from transmitting too (early|late)", page)
    assert "<script" not in page
    assert len(list((finished_run / "figures").iterdir())) == 12


def test_the_drawn_age_curve_has_the_schedules_area():
    best = theory.solve_offline([[2, 6, 7], [1, 4, 9]], [1, 2], 19, initial_age=2)
    times, ages = age_curve(best.times[0], best.times[1] + 2, 19, 2)
    assert np.trapezoid(ages, times) == pytest.approx(best.area)


def test_beating_a_bound_raises_the_alarm_and_is_not_clipped():
    scenario = Scenario(horizon=10, capacity=2)
    honest = compare("id", "title", scenario, 50, 0, {})
    assert honest.alarms == []
    oracle = evaluate(Oracle(scenario), scenario, 50)
    cheats = {"seer": oracle, "impossible": dataclasses.replace(oracle, ages=oracle.ages - 0.01)}
    caught = compare("id", "title", scenario, 50, 0, cheats)
    assert [alarm.split(",")[0].split(".")[0] for alarm in table_of(caught).notes[:3]] == [
        "BUG: seer beats the online optimum",
        "BUG: impossible beats the oracle on 50 episodes",
        "BUG: impossible beats the online optimum",
    ]
    assert as_json(caught)["policies"]["impossible"]["gap_to_oracle"]["mean"] == pytest.approx(-0.01)


def test_no_two_learners_of_a_figure_look_alike():
    styles = [look("mine", number) for number in range(30)]
    assert len({(style["color"], style["linestyle"]) for style in styles}) == len(styles)


def test_latex_tables_have_labels_of_their_own_and_bold_cells(tmp_path):
    tables = [Table(title, ["a--b"], [[Bold("-1.0% / -2.0%")]]) for title in ("x (dt=0.5)", "x (dt=0_5)", "日本")]
    export(tables, tmp_path / "all.tex")
    latex = (tmp_path / "all.tex").read_text(encoding="utf-8")
    assert re.findall(r"\\label\{(.*)\}", latex) == ["tab:x-dt-0-5", "tab:x-dt-0-5:2", "tab:table"]
    assert (r"\textbf{$-$1.0\% / $-$2.0\%} \\" in latex, "a-{}-b" in latex) == (True, True)
    assert "| **-1.0% / -2.0%** |" in tables[0].markdown()
