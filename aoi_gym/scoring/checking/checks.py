"""Batching is a speed-up, and has to earn its place: it is used only where it gives what the plain loop does."""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aoi_gym.errors import InputError
from aoi_gym.scoring.checking.env_checks import fastest_mode_for
from aoi_gym.scoring.checking.probes import NO_BATCH, STALE_AGENT, Probe
from aoi_gym.scoring.playing.actors import WrittenForOneError
from aoi_gym.scoring.playing.frozen import FrozenPolicy, RolloutMode
from aoi_gym.scoring.playing.rollouts import OutOfStepError, Rollout, play_in_batches, play_plainly

_STEPS_COMPARED = 3000  # in as many whole episodes as that takes, within the next two bounds
_LEAST_EPISODES, _MOST_EPISODES = 2, 8
_MOST_TIES = 2
_MOST_PROBED = 4  # of the agents that share a policy
_NOT_ALONE = (
    "the policy fails on a batch of one episode, so we could not compare it with the plain loop, and this score may be "
    "wrong. Let it take obs[n, k] for any n."
)


class Verdict(NamedTuple):
    """How a policy's episodes are to be played.

    Attributes:
        is_telling: False if the policy took one action throughout, so that the comparison showed little.
        in_teams: whether agents that share a policy are played in one call.
        batches_differ: whether a batch was played, and differed from the plain loop.
    """

    mode: RolloutMode
    notes: tuple[str, ...] = ()
    is_telling: bool = True
    in_teams: bool = False
    batches_differ: bool = False


def play(policy: FrozenPolicy, seeds: Sequence[int], verdict: Verdict, keep: int) -> Rollout:
    if verdict.mode is RolloutMode.PLAIN:
        return play_plainly(policy, seeds, keep)
    return play_in_batches((verdict.in_teams and policy.in_teams()) or policy, seeds, verdict.mode, keep)


def play_checked(policy: FrozenPolicy, seeds: Sequence[int], keep: int) -> tuple[Rollout, Verdict]:
    """Play in the fastest mode that agrees with the plain loop, and say what could not be made right."""
    if policy.is_trusted and not policy.env.layers:
        return play(policy, seeds, verdict := Verdict(RolloutMode.BATCH, in_teams=True), keep), verdict
    mode, notes = fastest_mode_for(policy.env, seeds)
    if (teams := policy.in_teams()) and mode is not RolloutMode.PLAIN:
        with contextlib.suppress(InputError):  # if it is no fault of the teams, it comes again below
            rollout, verdict = checked_batches(teams, seeds, keep, Verdict(mode, tuple(notes), in_teams=True))
            if rollout is not None:
                return rollout, verdict
    rollout, verdict = checked_batches(policy, seeds, keep, Verdict(mode, tuple(notes)))
    return rollout or play_plainly(policy, seeds, keep), verdict


def checked_batches(
    policy: FrozenPolicy, seeds: Sequence[int], keep: int, hoped: Verdict
) -> tuple[Rollout | None, Verdict]:
    """Return the episodes if they may be played as `hoped`. Otherwise return None, and the notes for the plain loop."""
    mode, notes = hoped.mode, list(hoped.notes)

    def plainly(*more: str) -> tuple[None, Verdict]:
        return None, Verdict(RolloutMode.PLAIN, (*notes, *more))

    try:
        first = play_plainly(policy, seeds[:1], keep=1, record=True)
    except InputError as error:
        if isinstance(error, WrittenForOneError) or len(seeds) == 1 or mode is RolloutMode.PLAIN or hoped.in_teams:
            raise
        return play_in_batches(policy, seeds, mode, keep), Verdict(mode, (*notes, _NOT_ALONE))

    probes = _probes(policy, first, seeds[0])
    findings = [] if policy.is_trusted else [probe.finding(first.is_random) for probe in _some_of(probes, policy)]
    if policy.own_env_reads:  # the env stood still for the probes, so what they found means nothing
        return plainly()
    notes += [note for finding in findings for note in finding.notes]
    if mode is RolloutMode.PLAIN or any(each.needs_plain_loop for each in findings):
        return plainly()
    is_repeatable = all(each.is_repeatable for each in findings)
    if hoped.in_teams and not (is_repeatable and all(probe.treats_rows_alone() for probe in probes)):
        return plainly()

    try:
        batched = play_in_batches(policy, seeds, mode, max(keep, _MOST_EPISODES + _MOST_TIES))
    except InputError as error:
        return plainly() if isinstance(error, OutOfStepError) else plainly(NO_BATCH)
    if any(agent and probe.is_stale(agent) for probe, agent in zip(probes, policy.played_agents, strict=True)):
        return plainly(STALE_AGENT)
    if policy.own_env_reads or (is_repeatable and not _agrees(policy, seeds, mode, batched, first)):
        return None, Verdict(RolloutMode.PLAIN, tuple(notes), batches_differ=True)
    batched.actions = batched.actions[:, :keep]
    return batched, hoped._replace(notes=tuple(notes), is_telling=len(np.unique(first.actions)) > 1)


def _probes(policy: FrozenPolicy, plain: Rollout, seed: int) -> list[Probe]:
    return [Probe(policy, number, actor, seed) for number, actor in enumerate(plain.recorded[0])]


def _some_of(probes: list[Probe], policy: FrozenPolicy) -> list[Probe]:
    """Return those of every distinct policy, for a few of the agents that it plays."""
    alike: dict[int, list[Probe]] = {}
    for number, probe in enumerate(probes):
        alike.setdefault(id(policy.snapshot_of(number)), []).append(probe)
    return [probe for own in alike.values() for probe in own[:: -(-len(own) // _MOST_PROBED)]]


def _agrees(policy: FrozenPolicy, seeds: Sequence[int], mode: RolloutMode, batched: Rollout, first: Rollout) -> bool:
    """Whether the first episodes of a batch are, to their ends, those of the plain loop."""
    wanted = int(np.clip(_STEPS_COMPARED // policy.scenario.steps, _LEAST_EPISODES, _MOST_EPISODES))
    ties = 0
    for number, seed in enumerate(seeds):
        if number == wanted + ties:
            break
        plain = play_plainly(policy, [seed], keep=1, record=True) if number else first
        differing = np.argwhere(plain.actions[:, 0] != batched.actions[:, number])
        if not len(differing):
            continue
        if plain.is_random:  # rows of a batch draw other numbers, but a batch of one episode draws the same
            return np.array_equal(play_in_batches(policy, [seed], mode, keep=1).actions, plain.actions)
        ties += 1
        if ties > _MOST_TIES or not any(probe.is_a_tie(differing[0, 0]) for probe in _probes(policy, plain, seed)):
            return False
    return 2 * ties < len(seeds)
