"""Did a policy act in a batch as it would on each episode alone? We ask it again about some recorded steps."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.basics.arrays import Bools
from aoi_gym.errors import InputError
from aoi_gym.scoring.adapters import WrittenForOneError
from aoi_gym.scoring.playing import Asked, Transcript
from aoi_gym.scoring.randomness import generator_states, reseed, seed_global_generators
from aoi_gym.scoring.rows import Rows, across, is_tensor, joined, take
from aoi_gym.scoring.snapshots import Snapshot
from aoi_gym.scoring.teams import Member, Player

_SAMPLES = 96
_STEPS_REPLAYED = 2000
_NUDGE = 1e-4  # as a share of an observation's entry
_SEEDS = 6
_REPEATS = 64

_DECLARE = "Return the memory as (actions, state) and take it back as an argument, or write an aoi_gym.Agent."
UNDECLARED = (
    "the policy keeps a memory that we were not told of. Each episode and node began with a copy of it as it was "
    f"handed in, which is right only if that memory was fresh. {_DECLARE}"
)
MIXES_ROWS = (
    "the policy's answer for one episode depends on the other rows of its batch, as when a bare nn.GRU reads obs[n, k] "
    "as a sequence. So it was given one episode at a time, which is slow. Treat each row on its own."
)
NO_BATCH = (
    "the policy fails on a batch of episodes, so it was given one at a time, which is slow. Let it take obs[n, k]."
)
_NOT_ALONE = (
    "the policy fails on a batch of one episode, so we could not check that its rows stay apart, and this score may be "
    "wrong. Let it take obs[n, k] for any n."
)
_UNREPEATABLE = (
    "two fresh copies of the policy gave different answers, so this score will not repeat. If it samples, draw from "
    "the global generator of NumPy or torch, or from one that it keeps. If it has a memory that we cannot copy, as in "
    f"a class, a generator function or a library, the score is wrong. {_DECLARE}"
)
_RANDOM_ARGMAX = (
    "the policy draws random numbers although it was asked for its arg-max, as when dropout is traced in or forced "
    "on. The score includes that noise. Switch it off where `training` is false."
)
_AGENT_DIFFERS = (
    "the agent acts otherwise when it is given one of its episodes alone, so this score may be wrong. Have start() "
    "clear its memory, and act() treat each row on its own."
)


class Verdict(NamedTuple):
    alone: bool = False  # whether each episode needs a copy of its own
    notes: tuple[str, ...] = ()


def verdict_on(member: Member, transcript: Transcript) -> Verdict:
    try:
        return _Check(member, transcript).verdict()
    except WrittenForOneError:
        raise
    except InputError:
        return Verdict(notes=(_NOT_ALONE,))


class _Check:
    def __init__(self, member: Member, transcript: Transcript) -> None:
        self._member = member
        self._transcript = transcript
        self._sample = _sample_of(transcript.steps)
        self._count = len(self._sample.actions)
        # An agent that was played itself is copied as it is now, so that a memory which outlives start() shows.
        self._used = Snapshot(member.original) if member.snapshot is None else None

    def verdict(self) -> Verdict:
        if self._member.is_agent:
            return Verdict() if self._agent_repeats() else Verdict(notes=(_AGENT_DIFFERS,))
        batches = [self._sample] * (2 if self._member.is_whole else 17)
        first, ends = self._answers(self._fresh(self._count), batches, seed=0)
        if _differing(first, self._answers(self._fresh(self._count), batches, seed=0)[0]).any():
            return Verdict(notes=(_UNREPEATABLE,))
        if ends != self._answers(self._fresh(self._count), [], seed=0)[1]:
            return self._of_random_policy()
        if self._transcript.has_state:
            return Verdict() if self._repeats_alone() else Verdict(True, (MIXES_ROWS,))
        if self._forgets():
            return Verdict()
        is_apart = self._repeats_alone()
        if self._replayed(0, 0).tolist() != self._replayed(0, 0).tolist():
            return Verdict(notes=(_UNREPEATABLE,))
        if is_apart:
            return Verdict(notes=(UNDECLARED,))
        return Verdict(True, (MIXES_ROWS, *[UNDECLARED] * self._remembers()))

    def _forgets(self) -> bool:
        """Whether it repeats recorded actions when it is asked about single rows, out of their order."""
        player = self._fresh(1)
        for row in range(self._count):
            obs, masks, action = self._sample.rows([row])
            if _differing(player.ask(take(obs, [0]), masks, 1, 1), action).any() and not self._is_a_tie(
                obs, masks, action
            ):
                return False
        return True

    def _is_a_tie(self, obs: Rows, masks: Bools | None, action: Any) -> bool:
        """Rounding differs between batch sizes. It is to blame if a tiny nudge brings the recorded action back."""
        rng = np.random.default_rng(0)

        def nudged(leaves: list[Any]) -> Any:
            factors = 1 + _NUDGE * rng.uniform(-1, 1, leaves[0].shape)
            return (
                leaves[0] * leaves[0].new_tensor(factors)
                if is_tensor(leaves[0])
                else (leaves[0] * factors).astype(leaves[0].dtype)
            )

        def agrees(rows: Rows) -> bool:
            return not _differing(self._fresh(1).ask(rows, masks, 1, 1), action).any()

        tries = range(12)
        return not any(agrees(take(obs, [0])) for _ in tries) and any(agrees(across(nudged, [obs])) for _ in tries)

    def _repeats_alone(self) -> bool:
        """Whether fresh copies repeat the last and the middle recorded episode. One flipped tie is forgiven."""
        count = len(self._transcript.seeds)
        return sum(self._replayed(episode, 0).sum() for episode in {count - 1, count // 2}) <= 1

    def _agent_repeats(self) -> bool:
        """An agent is told the episodes' seeds, so if these change its actions, it is random in its own way."""
        last = len(self._transcript.seeds) - 1
        wrong = self._replayed(last, 0)
        return wrong.sum() <= 1 or wrong.tolist() != self._replayed(last, 1).tolist()

    def _replayed(self, episode: int, other_seed: int) -> Bools:
        """Return the steps at which a fresh copy, given one recorded episode alone, acts otherwise."""
        seeds = self._transcript.seeds
        seed = seeds[episode] + other_seed
        seed_global_generators(seed)
        player = self._member.player([seed], policy=self._used.restore(seed) if self._used else None)
        rows = np.s_[episode :: len(seeds)]
        return np.array(
            [
                _differing(
                    player.ask(take(obs, rows), take(masks, rows), step, len(self._member.seats)), actions[rows]
                ).any()
                for step, (obs, masks, actions) in enumerate(self._transcript.steps[:_STEPS_REPLAYED])
            ]
        )

    def _of_random_policy(self) -> Verdict:
        """Its actions cannot be compared with recorded ones, so we compare copies that draw the same numbers."""
        remembers = not self._transcript.has_state and self._remembers()
        notes = [UNDECLARED] * remembers + [_RANDOM_ARGMAX] * (self._mode() == "argmax")
        if self._mixes_rows():
            return Verdict(True, (MIXES_ROWS, *notes))
        return Verdict(self._shares_a_coin(remembers), tuple(notes))

    def _remembers(self) -> bool:
        """Whether earlier questions change its answers."""
        player = self._fresh(self._count)
        shuffled = self._sample.rows(np.arange(self._count)[::-1].copy())
        first = self._answers(player, [self._sample], seed=0)[0]
        for _ in range(16):
            self._answers(player, [shuffled], seed=1)
            if _differing(self._answers(player, [self._sample], seed=0)[0], first).any():
                return True
        return False

    def _mixes_rows(self) -> bool:
        """Whether the answers for every other row change, twice or more, if the rows between them are replaced."""
        changes = 0
        for seed in range(_SEEDS):
            stays = np.arange(self._count) % 2 == seed % 2
            replaced = self._sample.rows(np.where(stays, np.arange(self._count), seed % self._count))
            (one, ends), (other, other_ends) = (
                self._answers(self._fresh(self._count), [each] * 3, seed) for each in (self._sample, replaced)
            )
            changes += ends == other_ends and _differing(one, other)[np.tile(stays, 3)].any()  # if they drew alike
        return changes > 1

    def _shares_a_coin(self, remembers: bool) -> bool:
        """Whether one draw serves many rows, which would tie the episodes together and narrow the interval."""
        player = self._fresh(self._count)
        answers = []
        for seed in range(_REPEATS):
            player = self._fresh(self._count) if remembers else player
            player.agent.start(self._member.scenario, self._transcript.seeds[:1] * self._count)
            answers.append(self._answers(player, [self._sample], seed)[0].reshape(self._count, -1)[:, 0])
        variances = np.var(answers, axis=0)
        if not variances.any():  # then the coin seldom matters, and the count of draws must tell
            single = self._answers(self._fresh(1), [self._sample.rows([0])], 0)[1]
            return self._count > 1 and single == self._answers(self._fresh(self._count), [self._sample], 0)[1]
        return bool(np.var(np.sum(answers, axis=1)) > 3 * variances.sum() + 0.25)

    def _mode(self) -> str | None:
        self._answers(player := self._fresh(self._count), [self._sample], 0)  # a module shows it by its answer
        return player.agent.mode

    def _fresh(self, count: int) -> Player:
        return self._member.player(self._transcript.seeds[:1] * count)

    def _answers(self, player: Player, batches: Sequence[Asked], seed: int) -> tuple[Any, list[bytes]]:
        """Return the actions for these batches in turn, and the states in which they leave the generators."""
        seed_global_generators(seed)
        reseed(player.generators, seed)
        everything = np.s_[:]
        answers = [player.ask(*each.rows(everything)[:2], step, len(each.actions)) for step, each in enumerate(batches)]
        return np.concatenate(answers or [[]]), generator_states(player.generators)


def _sample_of(steps: Sequence[Asked]) -> Asked:
    """Half of the rows lie on either side of a change of action, where a small fault shows first."""
    rng = np.random.default_rng(0)
    actions = np.stack([step.actions for step in steps])
    actions = actions.reshape(*actions.shape[:2], -1)
    changes = np.argwhere((actions[1:] != actions[:-1]).any(axis=2))
    near = rng.permutation(changes)[: _SAMPLES // 4]
    anywhere = rng.integers(actions.shape[:2], size=(_SAMPLES - 2 * len(near), 2))
    places = rng.permutation(np.concatenate([near, near + np.array([1, 0]), anywhere]))
    return Asked(*joined([steps[step].rows([row]) for step, row in places.tolist()]))


def _differing(one: Any, other: Any) -> Bools:
    """Return the rows whose actions differ. Continuous ones may do so in their last digits."""
    return ~np.isclose(one, other, rtol=1e-3, atol=1e-4).reshape(len(one), -1).all(axis=1)
