import numpy as np
import pytest

from aoi_agents import Trial
from tests.runs import results


@pytest.mark.figures
def test_the_report_shows_whom_a_learner_starves(tmp_path):
    with Trial("AoI/TwoSource-v0", name="partial", total_steps=1, out=tmp_path / "run") as trial:
        env = trial.make()
        env.reset()
        env.step(0)
        trial.report(lambda obs: np.full(len(obs), 2))
    stored = results(tmp_path / "run")
    by_source = stored["sources"]["policies"]
    assert list(by_source) == ["partial", "optimal"]
    assert (by_source["partial"]["mean_age"][0], by_source["partial"]["link_share"][0]) == (12.5, 0)
    for name, own in by_source.items():
        assert np.dot([0.1, 0.9], own["mean_age"]) == pytest.approx(stored["policies"][name]["mean_age"])
    assert set(stored["policies"]) == {
        "partial",
        "random",
        "oldest-first",
        "max-weight",
        "tuned-rule",
        "index",
        "optimal",
    }
    assert "Share of the link, optimal" in (tmp_path / "run" / "report.html").read_text()
    figures = {path.stem for path in (tmp_path / "run" / "figures").iterdir()}
    assert figures == {"learning-curve", "sources", "distribution"}
