import itertools

import numpy as np
import pytest

from aoi_gym import Scenario, episode_arrivals, parallel_env, parallel_vector_env, theory
from aoi_gym.core.batch import Batch
from tests import reference


def roll_out(scenario, seed, actions):
    env = parallel_env(scenario)
    obs, infos = env.reset(seed=seed)
    observations, rewards, masks = [list(obs.values())], [], []
    for row in actions:
        masks.append([info["action_mask"][1] for info in infos.values()])
        obs, reward, terminated, truncated, infos = env.step(dict(zip(env.agents, row, strict=True)))
        assert all(own in env.observation_space(agent) for agent, own in obs.items())
        assert len(set(reward.values())) == 1
        observations.append(list(obs.values()))
        rewards.append(reward["source"])
    assert env.state() in env.state_space
    assert (terminated["source"], truncated["source"], env.agents) == (scenario.deadline, not scenario.deadline, [])
    return np.array(observations), np.array(rewards), np.array(masks, bool), infos["source"]["mean_age"]


def random_case(rng, **keywords):
    scenario = reference.random_scenario(rng, control="per-node", **keywords)
    return scenario, rng.random((scenario.steps, scenario.nodes)) < rng.uniform(0.2, 1, scenario.nodes)


@pytest.mark.parametrize("seed", range(4))
def test_every_step_equals_the_reference(seed):
    rng = np.random.default_rng(seed)
    longest_way = 0
    for case in range(40):
        scenario, actions = random_case(rng)
        observations, rewards, masks, score = roll_out(scenario, case, actions)
        arrivals = episode_arrivals(scenario, case)
        expected, expected_masks, areas, sends = reference.simulate_per_node(scenario, arrivals, actions)
        np.testing.assert_allclose(observations, expected, rtol=1e-6, atol=1e-12, err_msg=repr(scenario))
        np.testing.assert_array_equal(masks, expected_masks)
        np.testing.assert_allclose(rewards, -areas, rtol=1e-10, atol=1e-13)
        assert score == pytest.approx(areas.sum() / scenario.horizon, rel=1e-12)
        longest_way = max([longest_way, *(node for _, node in sends)])
    assert longest_way == 3


def test_energy_is_conserved():
    rng = np.random.default_rng(0)
    for case in range(60):
        scenario, actions = random_case(rng, capacities=(None,))
        observations, _, masks, _ = roll_out(scenario, case, actions)
        tries = masks & actions
        sends = tries & (tries[:, ::-1].cumsum(axis=1)[:, ::-1] == 1)  # the try nearest the destination
        harvested = [len(times) for times in episode_arrivals(scenario, case)]
        np.testing.assert_array_equal(scenario.view(observations[-1]).battery, harvested - sends.sum(axis=0))


def test_no_sequence_of_sends_beats_the_offline_optimum():
    rng = np.random.default_rng(0)
    reached = 0
    for nodes, steps in [(2, 9), (3, 7)] * 6:
        times = [{"kind": "arrivals", "times": rng.integers(0, 5, 3)} for _ in range(nodes)]
        services = rng.choice([0, 0.5, 1, 1], nodes)
        scenario = Scenario(service_times=services, energy=times, initial_energy=0, horizon=steps, dt=1)
        plans = np.array(list(itertools.product(range(nodes + 1), repeat=steps)))  # who sends at each step, if anyone
        batch = Batch(scenario.model_copy(update={"control": "per-node"}), len(plans))
        batch.start([0], [0])
        batch.simulator._arrivals[:] = batch.simulator._arrivals[0]  # every env has the same energy
        batch.observe()
        for senders in plans.T:
            batch.step(senders[:, None] == np.arange(nodes))
        bound = theory.solve_offline(episode_arrivals(scenario, 0), services, steps).mean_age
        assert batch.mean_ages().min() >= bound - 1e-12
        reached += batch.mean_ages().min() < bound * 1.05 < steps / 2
    assert reached >= 3


def test_an_observation_never_depends_on_another_nodes_battery():
    rng = np.random.default_rng(1)
    for case in range(40):
        scenario, actions = random_case(rng, capacities=(None,))
        observations, _, masks, _ = roll_out(scenario, case, actions)
        rich = int(rng.integers(scenario.nodes))
        energy = [held + 5 * (node == rich) for node, held in enumerate(scenario.node_initial_energy)]
        # Tries that had no effect are dropped, so that the spare packets change nothing that happens.
        changed, *_ = roll_out(scenario.model_copy(update={"initial_energy": energy}), case, actions & masks)
        scenario.view(changed[:, rich]).battery[:] -= 5
        np.testing.assert_array_equal(changed, observations)


def test_reveal_appends_the_whole_state_and_changes_nothing_else():
    fields = {"service_times": (0.1, 0.25, 0.15), "energy": {"kind": "bursty", "mean_on": 1, "mean_off": 1}}
    hidden, shown = (parallel_vector_env(num_envs=8, horizon=9, reveal=reveal, **fields) for reveal in (False, True))
    joint = Batch(Scenario(horizon=9, reveal=True, **fields), 8)
    hidden.reset(seed=0), shown.reset(seed=0), joint.start_all(range(8))
    for actions in np.random.default_rng(0).integers(2, size=(90, 8, 3)):
        (local, rewards, *_), (obs, same_rewards, *_) = hidden.step(actions), shown.step(actions)
        np.testing.assert_array_equal(obs[..., :4], local)
        np.testing.assert_array_equal(rewards, same_rewards)
        np.testing.assert_array_equal(obs[..., 3:], np.repeat(hidden.state()[:, None], 3, axis=1))
        own, whole = hidden.scenario.view(local), shown.scenario.view(obs[:, 0])
        np.testing.assert_array_equal(whole.batteries, own.battery)
        np.testing.assert_array_equal(whole.held_ages, own.held_age[:, 1:])
        np.testing.assert_array_equal(whole.sent_ages, own.sent_age)
        np.testing.assert_array_equal(whole.switches, joint.scenario.view(joint.step(np.zeros(8, int))[0]).switches)
    assert (whole.age < 9).any()
