import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import aoi_agents
from aoi_agents import SB3VecEnv, Trial
from aoi_gym import InputError, evaluate
from tests.runs import TINY_FLAGS, results


@pytest.mark.figures
def test_the_config_ends_with_the_usual_table_and_a_model_that_knows_its_control(cli, tmp_path):
    outcome = cli("train", "--config", "ppo-two-agent.yaml", "--out", "run", *TINY_FLAGS)
    stored = results(tmp_path / "run")
    assert (outcome.code, stored["floor"], stored["alarms"]) == (0, "revealed-optimal", [])
    assert list(stored["policies"]) == ["ppo", "random", "greedy", "best-effort", "threshold"]
    assert list(stored["yardsticks"]) == ["revealed-optimal", "offline optimum"]
    assert "Regret at most" in outcome.out
    model = aoi_agents.load(tmp_path / "run")
    same = evaluate(model, "AoI/TwoAgent-v0", 40, capacity=3, horizon=10)
    assert same.mean_age == stored["policies"]["ppo"]["mean_age"]
    with pytest.raises(InputError, match="trained under per-node control"):
        evaluate(model, "AoI/TwoHop-v0", 2)


@pytest.mark.parametrize("fields", [{}, {"capacity": 2, "horizon": 7}])
def test_a_joint_model_is_refused_although_its_shapes_fit(fields):
    with pytest.raises(InputError, match=r"trained under joint control.*Score it with control='joint'"):
        evaluate(PPO("MlpPolicy", SB3VecEnv("AoI/TwoHop-v0")), "AoI/TwoAgent-v0", 2, **fields)


def test_wrappers_of_rows_are_played_as_they_were_trained():
    def make():
        return VecFrameStack(VecNormalize(SB3VecEnv("AoI/TwoAgent-v0", 4, horizon=6)), 3)

    envs = make()
    model = PPO("MlpPolicy", envs, n_steps=32, batch_size=64, learning_rate=0.01, seed=0).learn(512)
    score = evaluate(model, envs, range(7, 11))
    envs.venv.training = False
    envs.seed(7)
    obs = envs.reset()
    for _ in range(60):
        obs, _, _, infos = envs.step(model.predict(obs, deterministic=True)[0])
    assert score.ages.tolist() == [info["mean_age"] for info in infos[::2]]
    assert score.mean_age < 3  # it does send updates


def test_a_trial_counts_env_steps_and_takes_a_policy_for_each_agent(tmp_path):
    keys = {"horizon": 5, "total_steps": 130, "validation": {"episodes": 8}, "test": {"episodes": 30}}
    with Trial("AoI/TwoAgent-v0", out=tmp_path, **keys) as trial:
        team = {"source": lambda obs: trial.scenario.view(obs).sent_age > 0.95, "relay": lambda obs: np.ones(len(obs))}
        env, envs = trial.make(), trial.make_vec(8)
        env.reset(), envs.reset()
        while env.agents:
            env.step(dict.fromkeys(env.agents, 1))
        for _ in range(10):
            envs.step(np.ones((8, 2), int))
        trial.report(team, env=env)
    assert trial.results["training"]["steps"] == 130
    assert trial.results["policies"]["mine"]["mean_age"] == evaluate(team, trial.scenario, 30).mean_age
    assert trial.results["floor"] == "offline optimum"
