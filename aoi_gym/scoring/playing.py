"""The loop that plays a team on given episodes, in one of several ways."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.basics.arrays import Bools, Floats
from aoi_gym.basics.progress import progress
from aoi_gym.errors import InputError
from aoi_gym.scoring.policies import Mode
from aoi_gym.scoring.randomness import own_global_generators
from aoi_gym.scoring.rows import Rows, joined, take
from aoi_gym.scoring.teams import Member, Player, Team
from aoi_gym.scoring.wrappers.episodes import Copies, Episodes, OneBatch
from aoi_gym.simulation.batch import packets_per_env

_BATCH_ENVS = 2048
_BATCH_PACKETS = 20_000_000
_EPISODES_RECORDED = 8
_STEPS_RECORDED = 20_000


class Way(NamedTuple):
    """How episodes are played. With all three set, it is the plain loop that defines a score."""

    whole_envs: bool = False  # copies of the user's env, even where filters could stand for its wrappers
    one_env: bool = False  # one copy at a time, which a policy that refers to the user's env can then read
    alone: bool = False  # a copy of the policy for each episode


class OutOfStepError(InputError):
    """An agent is told one step for all its rows."""


class Asked(NamedTuple):
    """What a policy was asked and answered at one step."""

    obs: Rows
    masks: Bools | None
    actions: Any

    def rows(self, index: Any) -> "Asked":
        return Asked(*take(tuple(self), index))


@dataclass
class Transcript:
    """Some episodes of one member. Its rows are those of each episode in the first seat, then in the next."""

    seeds: list[int]
    steps: list[Asked] = field(default_factory=list)
    has_state: bool = False


@dataclass(frozen=True)
class Played:
    ages: Floats
    # [steps, episodes kept], and any axis of seats: enough to replay them without the policy.
    actions: Bools
    mode: Mode | None
    transcripts: dict[Member, Transcript]  # of the members that are not ours


def play(team: Team, seeds: Sequence[int], way: Way, keep: int = 0) -> Played:
    """Play one episode per seed, in batches that bound the memory, and keep the actions of the first `keep`."""
    scenario = team.stack.scenario
    size = (
        team.stack.width if way.one_env else max(1, min(_BATCH_ENVS, int(_BATCH_PACKETS / packets_per_env(scenario))))
    )
    actions = np.zeros((scenario.steps, min(keep, len(seeds)), *team.stack.control.seat_axis), np.bool_)
    ages = []
    transcripts: dict[Member, Transcript] = {}
    with own_global_generators(seeds[0]), progress(f"Playing {len(seeds):,} episodes", in_logs=False) as show:
        for first in range(0, len(seeds), size):
            chunk = seeds[first : first + size]
            episodes = episodes_of(team, chunk, way, actions[:, first : first + size] if first < keep else None)
            table = Table(team, episodes, chunk, way, record=not first and not way.alone)
            while episodes.steps_done < len(actions):
                show((first + len(chunk) * episodes.steps_done / len(actions)) / len(seeds))
                table.step(table.actions())
            ages.append(episodes.mean_ages())
            transcripts |= table.transcripts()
    return Played(np.concatenate(ages), actions, table.mode, transcripts)


def episodes_of(team: Team, seeds: Sequence[int], way: Way, log: Bools | None = None) -> Episodes:
    filters = None if way.whole_envs and team.stack.layers else team.stack.new_filters()
    return Copies(team.stack, seeds, log) if filters is None else OneBatch(team.stack, seeds, log, filters)


class Table:
    """Fresh players, seated at episodes that have just begun."""

    def __init__(self, team: Team, episodes: Episodes, seeds: Sequence[int], way: Way, record: bool = False) -> None:
        self.obs = episodes.reset()
        self._episodes = episodes
        self._count = len(seeds)
        self._seats = len(self.obs)
        self._step = 0
        self._is_wrapped = bool(team.stack.wrappers)
        layers = episodes.layers if way.one_env else None
        groups = [[seed] for seed in seeds] if way.alone else [seeds]
        self._players = {member: [member.player(group, layers) for group in groups] for member in team.members}
        self._recorded = np.unique(np.linspace(0, len(seeds) - 1, _EPISODES_RECORDED).astype(int))
        recorded = [member for member in team.members if record and not member.is_ours]
        self._transcripts = {member: Transcript([seeds[at] for at in self._recorded]) for member in recorded}

    @property
    def mode(self) -> Mode | None:
        modes = {players[0].agent.mode for players in self._players.values()}
        return "sampled" if "sampled" in modes else "argmax" if "argmax" in modes else None

    def transcripts(self) -> dict[Member, Transcript]:
        for member, transcript in self._transcripts.items():
            transcript.has_state = member.is_agent or getattr(self._players[member][0].agent, "has_state", False)
        return self._transcripts

    def actions(self) -> list[Any]:
        """Ask every seat's policy."""
        actions: list[Any] = [None] * self._seats
        for member, players in self._players.items():
            answer = self._ask(member, players)
            for at, seat in enumerate(member.seats):
                actions[seat] = answer[at * self._count : (at + 1) * self._count]
        return actions

    def step(self, actions: Sequence[Any]) -> None:
        self.obs = self._episodes.step(actions)
        self._step += 1

    def _ask(self, member: Member, players: list[Player]) -> Any:
        episodes = self._episodes
        step = self._step
        seen = self.obs
        if member.reads_raw and self._is_wrapped:
            if isinstance(episodes, Copies) and not episodes.are_in_step:
                raise OutOfStepError("behind these wrappers the episodes reach different steps. Pass a single env.")
            step = episodes.steps_done
            seen = episodes.raw_observations()
        seats = member.seats
        obs = seen[seats[0]] if len(seats) == 1 else joined([seen[seat] for seat in seats])
        masks = episodes.masks()[seats[0]] if players[0].takes_masks else None
        transcript = self._transcripts.get(member) if self._step < _STEPS_RECORDED else None
        if transcript is not None:
            rows = (self._recorded + self._count * np.arange(len(seats))[:, None]).ravel()
            question = take(obs, rows), take(masks, rows)  # now, as the policy may edit them
        if len(players) == 1:
            answer = players[0].ask(obs, masks, step, self._count * len(seats))
        else:
            own = [np.s_[at :: self._count] for at in range(self._count)]
            answers = [
                each.ask(take(obs, at), take(masks, at), step, len(seats))
                for each, at in zip(players, own, strict=True)
            ]
            answer = np.concatenate(np.stack(answers, axis=1))
        if transcript is not None:
            transcript.steps.append(Asked(*question, answer[rows]))
        return answer
