import pickle

import gymnasium as gym
import numpy as np
import pytest
import torch

import aoi_gym
from aoi_agents import Index, MaxWeight, Optimal, TunedRule, Whittle
from aoi_agents.baselines import catalogue
from aoi_agents.baselines.slotted.agents import Aloha, Priced, Selfish, ThresholdAloha
from aoi_agents.baselines.slotted.lineup import PRICED_FLOOR, SlottedLineup
from aoi_gym import InputError, Scenario, SlottedNetwork, UnavailableError, evaluate, theory
from aoi_gym.relay.ids import source_family
from tests.gym.slotted.networks import SMALL
from tests.reference import within


def above_the_floor(name, network, episodes=100):
    score, floor = (
        catalogue.score_of(each, network, episodes, 0) for each in (catalogue.entry_of(name, network), PRICED_FLOOR)
    )
    gap = score - floor
    return gap.mean / floor.mean_cost, gap.margin / floor.mean_cost


@pytest.mark.parametrize(
    ("env_id", "name", "reference"),
    [
        ("ManyChannel", "whittle", 0.018),
        ("ManyChannel", "max-weight", 0.18),
        ("ManyChannel", "greedy", 0.98),
        ("ManyFading", "greedy", 2.37),
        ("ManyBursty", "max-weight", 0.60),
        ("RandomAccess", "priced", 0.048),
        ("RandomAccess", "selfish", 1.08),
        ("RandomAccess", "greedy", 1.27),
    ],
)
def test_a_baseline_has_its_reference_value(env_id, name, reference):
    """Those are good to about a point."""
    share, margin = above_the_floor(name, SlottedNetwork.from_id(f"AoI/{env_id}-v0"))
    assert abs(share - reference) < margin + min(0.01, reference / 10)


@pytest.mark.parametrize("env_id", ["ManyChannel", "ManyFading", "ManyBursty", "RandomAccess"])
def test_the_index_is_within_a_percent_of_the_floor(env_id):
    share, margin = above_the_floor("index", SlottedNetwork.from_id(f"AoI/{env_id}-v0", control="joint"), 400)
    assert -margin < share < 0.01 - margin


def test_on_the_mains_whittles_index_has_its_closed_form():
    network = SlottedNetwork(powers=[0], kinds=[{"erasure": 0.4}, {"weight": 3, "erasure": 0.7}, {}])
    obs = gym.make_vec("AoI/Fading-v0", 12, **network.plain_fields()).reset()[0]
    network.view(obs).age[:] = age = np.arange(1, 13)[:, None]
    weight, delivery = np.array([0.2, 0.6, 0.2]), np.array([0.6, 0.3, 1])
    closed_form = weight * delivery * age * (age + (2 - delivery) / delivery) / 2
    np.testing.assert_allclose(Whittle(network).indices(obs), closed_form, rtol=0.005)


@pytest.mark.parametrize(("rule", "reference"), [(Index, 0.032), (Whittle, 0.014), (MaxWeight, 0.011)])
def test_with_three_sources_the_rules_are_as_far_from_the_optimum_as_in_the_reference(rule, reference):
    score, best = (evaluate(each(SMALL["E"]), SMALL["E"], 20_000) for each in (rule, Optimal))
    assert (score - best).mean / best.mean_age == pytest.approx(reference, abs=0.004)


def test_aloha_has_its_closed_form_and_a_threshold_improves_on_it():
    network = SlottedNetwork(kinds=[{}], sources=6, powers=[0], overload="collide", control="per-source", horizon=600)
    success = 0.2 * 0.8**5
    expected = np.mean((1 - (1 - success) ** np.arange(1, 601)) / success)  # which tends to 1 / success
    assert within(evaluate(Aloha(network, 0.2), network, 400), expected)
    assert (tuned := Aloha(network)).numbers[0] == pytest.approx(1 / 6, rel=0.15)
    assert (evaluate(ThresholdAloha(network), network, 50) - evaluate(tuned, network, 50)).ci95[1] < -3


@pytest.mark.parametrize(
    "task",
    [SlottedNetwork.from_id("AoI/ManyFading-v0", sources=16, channels=2, horizon=60), Scenario(**source_family(8))],
    ids=["slotted", "relay"],
)
def test_the_tuned_rule_beats_max_weight(task):
    tuned = TunedRule(task)
    score = evaluate(tuned, task, 200)
    assert (score - evaluate(MaxWeight(task), task, 200)).ci95[1] < 0
    assert evaluate(TunedRule(task, tuned.exponents, tuned.threshold), task, 200).mean_age == score.mean_age
    with pytest.raises(InputError, match="three finite exponents and a threshold"):
        TunedRule(task, (1, 1), 2)


@pytest.mark.parametrize("control", ["joint", "per-source"])
def test_with_one_source_all_baselines_play_and_some_are_optimal(control):
    network = SlottedNetwork(kinds=[{"rate": 0.4, "erasure": 0.3}], horizon=15, control=control)
    optimum = theory.online_optimum(network).mean_age
    for entry in SlottedLineup.entries:
        if entry.agent and not entry.played_on:
            agent = pickle.loads(pickle.dumps(entry.agent(network)))
            exact = theory.expected_age(agent, network)
            assert within(evaluate(agent, network, 2000), exact), entry.name
            assert (exact == pytest.approx(optimum)) == (entry.name in ("index", "selfish", "priced", "optimal"))


@pytest.mark.parametrize(("kind", "control"), [(Index, "joint"), (MaxWeight, "joint"), (Selfish, "per-source")])
def test_a_batch_and_predict_give_the_plain_loops_score(kind, control):
    network = SMALL["D"].model_copy(update={"control": control})
    agent = kind(network)
    scores = [
        evaluate(each, network, 5, batched=batched)
        for each, batched in [(agent, True), (agent, False), (lambda obs: agent.predict(obs)[0], False)]
    ]
    assert scores[0].costs.tolist() == scores[1].costs.tolist() == scores[2].costs.tolist()


@pytest.mark.parametrize(
    ("kind", "env_id", "message"),
    [
        (Whittle, "ManyFading", "one power"),
        (Whittle, "TwoSource", "does not apply to a Scenario"),
        (Index, "RandomAccess", "does not model control='per-source'"),
        (Priced, "ManyChannel", "does not model control='joint'"),
        (TunedRule, "TwoHop", "does not model a single source"),
    ],
)
def test_a_baseline_refuses_what_it_cannot_play(kind, env_id, message):
    with pytest.raises(UnavailableError, match=message):
        kind(f"AoI/{env_id}-v0")


APART = SlottedNetwork.from_id("AoI/RandomAccess-v0", sources=16, channels=2, horizon=20)


def test_one_policy_for_all_sources_is_called_once_for_each_step():
    sizes = []

    class Patient(torch.nn.Module):
        def forward(self, obs):
            sizes.append(len(obs))
            return APART.view(obs).age > 6

    assert evaluate(Patient(), APART, 100).reading.startswith("a torch module")
    assert sizes[:20] == [100 * 16] * 20


@pytest.mark.parametrize("disguise", [lambda age: age >= np.sort(age)[-2:][0], lambda age: age >= age.mean()])
def test_one_controller_in_disguise_is_refused(disguise):
    with pytest.raises(InputError, match="other rows"):
        evaluate(lambda obs: disguise(APART.view(obs).age), APART, 4)


def test_an_own_loop_says_that_we_cannot_check_that():
    def play(envs):
        obs, info = envs.reset()
        while not info:
            obs, *_, info = envs.step(obs[..., 1] > 6)

    assert "cannot check" in evaluate(aoi_gym.OwnLoop(play), APART, 3).reading
