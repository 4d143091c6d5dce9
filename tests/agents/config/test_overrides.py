import itertools
import json

import pytest

from aoi_agents.config.loading import find_config, load_config
from aoi_agents.config.overrides import parse_overrides
from aoi_agents.study.grid import load_jobs
from aoi_gym import InputError
from aoi_gym.energy import Bursty, Poisson

PPO = find_config("ppo.yaml")
TUNED = load_config(PPO).hyperparameters.model_dump()


def in_any_order(*assignments, path=PPO):
    first, *others = (load_config(path, parse_overrides(order)) for order in itertools.permutations(assignments))
    assert others == [first] * len(others)
    return first


def jobs_of(folder, *assignments, **keys):
    (folder / "grid.yaml").write_text(json.dumps({"configs": ["ppo.yaml"]} | keys))
    jobs = load_jobs(folder / "grid.yaml", parse_overrides(assignments))
    return {job.learner: job.config.hyperparameters.model_dump() for job in jobs}


@pytest.mark.filterwarnings("ignore:.*more than once")
def test_mappings_merge_and_the_longer_key_wins():
    config = in_any_order(
        "hyperparameters={n_epochs: 2, gamma: 0.5}", "hyperparameters.gamma=0.9", "hyperparameters={vf_coef: 1}"
    )
    assert config.hyperparameters.model_dump() == TUNED | {"n_epochs": 2, "gamma": 0.9, "vf_coef": 1}
    assert in_any_order("rewards={scale: 1}", "rewards.scale=null").rewards.scale is None


def test_null_or_another_algorithm_starts_a_section_afresh():
    fresh = in_any_order("hyperparameters=null", "hyperparameters.gamma=0.9").hyperparameters
    assert (fresh.gamma, fresh.n_steps) == (0.9, 2048)
    assert in_any_order("algorithm=a2c", "hyperparameters={n_steps: 7}").hyperparameters.gamma == 0.99
    assert in_any_order("algorithm=maskable-ppo", "hyperparameters={n_steps: 7}").hyperparameters.gamma == 0.9997


@pytest.mark.parametrize(
    ("assignments", "expected"),
    [
        (["scenario.energy.rate=2", "env=AoI/TwoHopBursty-v0"], Bursty(rate=2)),
        (["scenario={energy: {rate: 2}}", "env=AoI/TwoHopBursty-v0"], Bursty(rate=2)),
        (["scenario.energy.rate=2", "scenario.energy.kind=poisson", "env=AoI/TwoHopBursty-v0"], Poisson(rate=2)),
        (["scenario.energy={mean_on: 2}", "scenario.energy.kind=bursty"], Bursty(mean_on=2)),
    ],
)
def test_energy_keys_meet_the_final_id(assignments, expected):
    assert in_any_order(*assignments).build_scenario().energy == expected


def test_the_same_kind_merges_and_a_new_kind_or_file_replaces(tmp_path):
    (path := tmp_path / "c.yaml").write_text("scenario: {energy: {kind: bursty, rate: 3, mean_on: 5}}")
    same = in_any_order("scenario.energy={kind: bursty, rate: 2}", path=path)
    assert same.build_scenario().energy == Bursty(rate=2, mean_on=5)
    assert in_any_order("scenario.energy.kind=poisson", path=path).build_scenario().energy == Poisson()
    solar = "env=AoI/TwoHopSolar-v0"
    assert set(in_any_order(solar, "scenario.energy={kind: trace, path: a}").scenario["energy"]) == {"kind", "path"}
    assert "rate" not in in_any_order(solar, "scenario.energy.packet_size=5").scenario["energy"]


def test_a_key_inside_a_list_is_refused(tmp_path):
    (path := tmp_path / "c.yaml").write_text("scenario: {energy: [{kind: poisson}, {kind: bursty}]}")
    with pytest.raises(InputError, match=r"cannot set rate in scenario\.energy"):
        load_config(path, {"scenario.energy.rate": 2})


def test_a_grid_keeps_the_tuned_section_and_its_sweep(tmp_path):
    sweep = {"hyperparameters.gamma": [0.8, 0.9]}
    found = jobs_of(tmp_path, "hyperparameters={n_epochs: 2}", set={"hyperparameters": {"gamma": 0.5}}, sweep=sweep)
    assert found == {f"ppo (gamma={gamma})": TUNED | {"gamma": gamma, "n_epochs": 2} for gamma in (0.8, 0.9)}
    include = [{"configs": ["ppo.yaml"], "set": {"hyperparameters": {"gamma": 0.7}}}]
    found = jobs_of(tmp_path, configs=[], set={"hyperparameters.gamma": 0.5}, include=include)
    assert found == {"ppo": TUNED | {"gamma": 0.7}}


def test_a_label_names_only_values_that_are_in_force(tmp_path):
    for sweep in ({"hyperparameters.gamma": [0.8, 0.9]}, {"hyperparameters": [{"gamma": 0.8}, {"gamma": 0.9}]}):
        assert jobs_of(tmp_path, "hyperparameters={gamma: 0.5}", sweep=sweep) == {"ppo": TUNED | {"gamma": 0.5}}
    with pytest.raises(InputError, match=r"two sweeps both set hyperparameters\.gamma"):
        jobs_of(tmp_path, sweep={"hyperparameters": [{"gamma": 0.8}], "hyperparameters.gamma": [0.9]})
