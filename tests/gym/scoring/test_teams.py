import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.utils import BaseParallelWrapper, parallel_to_aec

import aoi_gym
from aoi_agents import BestEffort, Greedy, Random, Stochastic, Threshold
from aoi_gym import Agent, InputError, Scenario, episode_seeds, evaluate, parallel_env, parallel_vector_env
from tests.reference import within

SCENARIO = Scenario(control="per-node", capacity=3, horizon=20)


def source(obs):
    return SCENARIO.view(obs).sent_age > 0.85


def relay(obs):
    return SCENARIO.view(obs).held_age < 0.35


def by_hand(scenario, seed, act):
    env = parallel_env(scenario)
    obs, infos = env.reset(seed=seed)
    while env.agents:
        obs, _, _, _, infos = env.step({name: act(name, own) for name, own in obs.items()})
    return infos["source"]["mean_age"]


def test_a_dict_of_policies_scores_as_a_pettingzoo_loop_does():
    team = {"relay": relay, "source": source}
    expected = [by_hand(SCENARIO, seed, lambda name, obs: team[name](obs)) for seed in episode_seeds(4)]
    for env in (
        SCENARIO,
        parallel_env(SCENARIO),
        parallel_to_aec(parallel_env(SCENARIO)),
        parallel_vector_env(SCENARIO),
        BaseParallelWrapper(parallel_env(SCENARIO)),
    ):
        assert evaluate(team, env, 4).ages.tolist() == expected


def test_a_shared_policy_keeps_a_state_for_each_node():
    def patient(obs, state=0):
        waited = (state + 1) * (SCENARIO.view(obs).sent_age > 0.05)
        return waited > 8, waited

    states = {}

    def act(name, obs):
        action, states[name] = patient(obs, states.get(name, 0))
        return action

    assert evaluate(patient, SCENARIO, 5).ages[0] == by_hand(SCENARIO, episode_seeds(1)[0], act)


def test_an_agent_gets_a_row_for_each_node_and_episode():
    class Rows(Agent):
        def start(self, scenario, episode_seeds):
            self.seeds = episode_seeds

        def act(self, obs, step):
            return np.concatenate([source(obs[: len(obs) // 2]), relay(obs[len(obs) // 2 :])])

    score = evaluate(agent := Rows(), SCENARIO, 3)
    assert agent.seeds == [*episode_seeds(3)] * 2
    assert score.ages.tolist() == evaluate({"source": source, "relay": relay}, SCENARIO, 3).ages.tolist()


def test_a_normaliser_stands_before_the_users_policy_but_not_before_ours():
    envs = gym.wrappers.vector.NormalizeObservation(parallel_vector_env(SCENARIO, 8))
    envs.reset(seed=0)
    for _ in range(50):
        envs.step(np.ones((8, 2), int))
    rule = Threshold(SCENARIO, 0.8, 1, (-0.5, 1, 2))

    def scaled_source(obs):
        return source(obs * np.sqrt(envs.obs_rms.var[0] + 1e-8) + envs.obs_rms.mean[0])

    expected = evaluate({"source": source, "relay": rule}, SCENARIO, 9).ages
    assert evaluate({"source": scaled_source, "relay": rule}, envs, 9).ages.tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("policy", "env", "message"),
    [
        ({"source": source}, SCENARIO, "no policy was given for relay"),
        ({"source": source, "relay": lambda obs: obs[:, 0] + 2}, SCENARIO, "the policy of relay: .* outside"),
        ({"source": source, "relay": relay}, "AoI/TwoHop-v0", "is for control='per-node'"),
        (Greedy(Scenario(capacity=3, horizon=20)), SCENARIO, "they differ in control"),
        (lambda obs: SCENARIO.view(obs).age > 1, SCENARIO, "a policy for joint control cannot play here"),
        (
            source,
            gym.wrappers.vector.FlattenObservation(parallel_vector_env(SCENARIO)),
            "FlattenObservation works on a whole vector env",
        ),
    ],
)
def test_a_misfit_is_named(policy, env, message):
    with pytest.raises(InputError, match=message):
        evaluate(policy, env, 3)


@pytest.mark.parametrize(
    ("capacity", "greedy", "best_effort", "threshold", "numbers"),
    [
        (2, 1.525, 1.335, 1.168, (0.71, 0.95, -0.57, 0.91, 1.78)),
        (None, 1.247, 0.810, 0.781, (0.89, 1.6, -0.29, 1.38, 2.53)),
    ],
)
def test_the_baselines_match_the_reference_values(capacity, greedy, best_effort, threshold, numbers):
    scenario = Scenario(control="per-node", capacity=capacity)
    agents = [Greedy(scenario), BestEffort(scenario), Threshold(scenario, *numbers[:2], numbers[2:])]
    for agent, expected in zip(agents, (greedy, best_effort, threshold), strict=True):
        assert within(evaluate(agent, scenario, 300), expected, 0.001)


def test_tuning_is_as_good_as_the_reference_thresholds():
    scenario = Scenario(control="per-node", capacity=2, horizon=100)
    known = Threshold(scenario, 0.71, 0.95, (-0.57, 0.91, 1.78))
    assert (evaluate(Threshold(scenario), scenario) - evaluate(known, scenario)).mean < 0.004


def test_with_energy_to_spare_best_effort_at_each_node_is_the_joint_one():
    joint = Scenario(service_times=(0.1, 0.2, 0.1, 0.15), initial_energy=30, horizon=20)
    apart = joint.model_copy(update={"control": "per-node"})
    assert evaluate(BestEffort(apart), apart, 2).ages == pytest.approx(evaluate(BestEffort(joint), joint, 2).ages)
    with pytest.raises(InputError, match="agent='relay_1'"):
        BestEffort(apart).act(np.zeros((1, 4), np.float32), 0)


def test_built_in_agents_predict_in_a_pettingzoo_loop():
    agent, states = BestEffort(SCENARIO), {}

    def act(name, obs):
        action, states[name] = agent.predict(obs, states.get(name))
        return action

    assert by_hand(SCENARIO, episode_seeds(1)[0], act) == evaluate(agent, SCENARIO, 2).ages[0]
    with pytest.raises(InputError, match="get back the state"):
        by_hand(SCENARIO, 0, lambda name, obs: agent.predict(obs)[0])
    assert aoi_gym.evaluate(Random(SCENARIO), SCENARIO, 3).notes == ()


CHAIN = Scenario(control="per-node", service_times=(0.1,) * 12, capacity=3, initial_energy=3, horizon=6)


def eager(obs):
    return CHAIN.view(obs).sent_age > 0.45


def test_agents_that_share_a_policy_are_played_in_one_call(tmp_path):
    def spy(obs):
        with (tmp_path / "sizes").open("a") as sizes:
            print(len(obs), file=sizes)
        return eager(obs)

    ages = evaluate(spy, CHAIN, 50).ages
    sizes = (tmp_path / "sizes").read_text().split()
    assert sizes[: CHAIN.steps] == [str(50 * 12)] * CHAIN.steps
    assert "50" not in sizes
    assert ages[:3].tolist() == [by_hand(CHAIN, seed, lambda name, obs: eager(obs)) for seed in episode_seeds(3)]


def counting():
    calls = []
    return lambda obs: calls.append(1) or eager(obs) & (len(calls) % 3 > 0)


@pytest.mark.parametrize(
    "policy",
    [
        lambda obs: eager(obs) & (obs[:, 0] >= obs[:, 0].mean()),
        lambda obs: eager(obs) & (np.arange(len(obs)) == obs[:, 0].argmax()),
        lambda obs: eager(obs) & (np.arange(len(obs)) < max(len(obs) // 2, 1)),
        Stochastic(lambda obs: np.eye(2)[1 * (eager(obs) & (obs[:, 0] >= obs[:, 0].max()))]),
        lambda obs, state=None: (eager(obs) & (state is None or obs[:, 0] >= state - 1), obs[:, 0].mean()),
        counting(),
    ],
)
@pytest.mark.parametrize("batched", [True, False])
def test_an_agent_never_sees_anothers_row_or_memory(policy, batched):
    with pytest.raises(InputError, match=r"other rows|asked again"):
        evaluate(policy, CHAIN, 5, batched=batched)
