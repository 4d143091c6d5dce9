"""Finding what no comparison with the plain loop can: a memory, rows that mix by chance, one draw for many rows.

Fresh copies of the policy are asked about a sample of the steps that the plain loop has recorded.
"""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.basics.arrays import Bools
from aoi_gym.errors import InputError
from aoi_gym.scoring.copying.snapshots import Snapshot, contents_of
from aoi_gym.scoring.playing.actors import Actor, Exchange, actor_for
from aoi_gym.scoring.playing.frozen import FrozenPolicy
from aoi_gym.scoring.randomness import generator_states, reseed, seed_global_generators
from aoi_gym.scoring.rows import across, is_tensor, joined, take

_SAMPLES = 96
_CALLS = 17  # a prime, so that two runs of them meet any short cycle in different phases
_SEEDS = 6
_REPEATS = 64
_NUDGE = 1e-4  # as a share of an observation's entry
_NUDGES = 10
_STEPS_REPLAYED = 300
_ROWS_ALONE = 3000
_DEVIATIONS = 5

_DECLARE = "Return the memory as (actions, state) and take it back as an argument, or write an aoi_gym.Agent."
UNDECLARED = (
    "the policy keeps a memory that we were not told of. Each episode and node began with a copy of it as it was "
    f"handed in, which is slow, and right only if that memory was fresh. {_DECLARE}"
)
MIXES_ROWS = (
    "the policy's answer for one episode depends on the other rows of its batch, as when a bare nn.GRU reads obs[n, k] "
    "as a sequence. So it was given one episode at a time, which is slow. Treat each row on its own."
)
NO_BATCH = (
    "the policy fails on a batch of episodes, so it was given one at a time, which is slow. Let it take obs[n, k]."
)
STALE_AGENT = (
    "the agent acts otherwise once it has played, so each episode began with a copy of it as it was handed in. That is "
    "right only if it had not played before. Have start() clear its memory."
)
_UNREPEATABLE = (
    "two fresh copies of the policy gave different answers, so this score will not repeat. If it samples, draw from "
    "the global generator of NumPy or torch, or from one that it keeps. If it has a memory that we cannot copy, as in "
    f"a class, a generator function or a library, the score is wrong. {_DECLARE}"
)
_NOT_COPIED = (
    "the policy changes something as it plays that we cannot copy, as in a class, a global or a generator function. "
    f"Your original has changed too. If that has a bearing on its actions, the score is wrong. {_DECLARE}"
)
_RANDOM_ARGMAX = (
    "the policy draws random numbers although it was asked for its arg-max, as when dropout is traced in or forced "
    "on. The score includes that noise. Switch it off where `training` is false."
)


class Finding(NamedTuple):
    needs_plain_loop: bool = False
    notes: tuple[str, ...] = ()
    is_repeatable: bool = True


class Probe:
    """For one of a policy's actors, as it has played a recorded episode."""

    def __init__(self, policy: FrozenPolicy, number: int, played: Actor, seed: int) -> None:
        self._policy = policy
        self._number = number
        self._played = played
        self._trajectory = played.trajectory or []
        self._seed = seed

    def finding(self, is_random: bool) -> Finding:
        try:
            return self._finding(is_random)
        except InputError:
            return Finding() if self._played.is_agent else Finding(True, (NO_BATCH,))

    def _finding(self, is_random: bool) -> Finding:
        sample = _sample_of(self._trajectory)
        if self._played.is_agent:  # it declares its memory, and may know its episodes by their seeds
            return Finding(is_random and len(self._played.agents) == 1 and self._shares_a_draw(sample))
        batches = [sample] * _CALLS
        answers, generators = self._answers(batches, noise=0)
        if _differing(answers, self._answers(batches, noise=0)[0]).any():
            return Finding(notes=(_UNREPEATABLE,), is_repeatable=False)
        draws = generators != self._answers([], noise=0)[1]
        has_memory, changes_shared_parts = self._traces_of_calls(sample)
        shares_a_draw = draws and self._shares_a_draw(sample)
        mixes_rows = self._mixes_rows(sample)
        is_explained = mixes_rows or has_memory or shares_a_draw or self._played.has_state
        if draws and not is_explained:  # its episodes differ from the plain loop's anyway, so those cannot tell
            mixes_rows = not self._acts_alike_alone([sample] * (_ROWS_ALONE // _SAMPLES))
        notes = [MIXES_ROWS] * mixes_rows + [UNDECLARED] * has_memory
        needs_plain_loop = bool(notes) or shares_a_draw
        notes += [_NOT_COPIED] * changes_shared_parts
        if draws and self._played.mode == "argmax":
            notes.append(_RANDOM_ARGMAX)
        return Finding(needs_plain_loop, tuple(notes))

    def _traces_of_calls(self, sample: Exchange) -> tuple[bool, bool]:
        """Whether earlier calls leave a trace in the copy or its next answer; and in what all copies share.

        What each call overwrites, such as a network's last distribution, is no memory.
        """
        other = sample.rows(np.arange(_SAMPLES)[::-1].copy())
        snapshot = self._policy.snapshot_of(self._number)
        states, shared_states, answers = set(), set(), []
        with self._fresh(_SAMPLES) as actor:
            for earlier in ([], [other], []):
                for batch in (*earlier, sample):
                    actor.start([self._seed] * _SAMPLES)
                    answer = _ask(actor, [batch], noise=0)
                states.add(contents_of(actor.copy).digest)
                shared_states.add(snapshot and snapshot.digest_of_shared_parts())
                answers.append(answer)
        return len(states) > 1 or _differing(*answers[1:]).any().item(), len(shared_states) > 1

    def treats_rows_alone(self) -> bool:
        """Whether agents that were played in one call got the answers that each would have got in a call of its own."""
        if self._played.is_agent or len(self._played.agents) == 1:
            return True
        if self._played.has_state:  # which may hold anything of any row
            return False
        chosen = np.random.default_rng(0).permutation(len(self._trajectory))
        return self._acts_alike_alone(
            [self._trajectory[at] for at in chosen[: _ROWS_ALONE // len(self._played.agents) + 1]]
        )

    def _acts_alike_alone(self, batches: Sequence[Exchange]) -> bool:
        """Whether the rows of these batches get the same answers one by one; or, if it draws them, as often."""
        count = len(batches[0].actions)
        together, drawn = self._answers(batches, noise=0)
        alone = self._answers([batch.rows([row]) for batch in batches for row in range(count)], noise=0)[0]
        if drawn == self._answers([], noise=0)[1]:
            return not _differing(together, alone).any()
        differences = (together.astype(np.float64) - alone).reshape(len(batches), count, -1)
        return all(
            (np.abs(differences.sum(axis=axes)) <= _DEVIATIONS * np.sqrt((differences**2).sum(axis=axes))).all()
            for axes in (0, (0, 1))  # at each place in a batch, and over all
        )

    def _mixes_rows(self, sample: Exchange) -> bool:
        """Whether the answers for every other row change, twice or more, if the rows between them are replaced."""
        changes = 0
        for noise in range(_SEEDS):
            stays = np.arange(_SAMPLES) % 2 == noise % 2
            replaced = sample.rows(np.where(stays, np.arange(_SAMPLES), noise))
            (one, drawn), (other, other_drawn) = (self._answers([each] * 3, noise) for each in (sample, replaced))
            changes += drawn == other_drawn and _differing(one, other)[np.tile(stays, 3)].any()
        return bool(changes > 1)

    def _shares_a_draw(self, sample: Exchange) -> bool:
        """Whether one draw serves many rows, which would tie the episodes together and narrow the interval."""
        answers = []
        with self._fresh(_SAMPLES) as actor:
            for noise in range(_REPEATS):
                actor.start(range(noise * _SAMPLES, (noise + 1) * _SAMPLES))
                answers.append(_ask(actor, [sample], noise).reshape(_SAMPLES, -1)[:, 0])
        variances = np.var(answers, axis=0)
        if not variances.any():  # then the draw seldom matters, and their number must tell
            return (
                not self._played.is_agent and self._answers([sample.rows([0])], 0)[1] == self._answers([sample], 0)[1]
            )
        return bool(np.var(np.sum(answers, axis=1)) > 3 * variances.sum() + 0.25)

    def is_a_tie(self, env_step: int) -> bool:
        """Rounding differs between batch sizes. It may have decided a step if a tiny nudge changes the action there."""
        last = max(at for at, step in enumerate(self._trajectory) if step.env_step <= env_step)
        has_memory = self._played.is_agent or self._played.has_state
        *before, step = self._trajectory[0 if has_memory else last : last + 1]
        rng = np.random.default_rng(0)

        def nudged(leaves: list[Any]) -> Any:
            factors = 1 + _NUDGE * rng.uniform(-1, 1, leaves[0].shape)
            if is_tensor(leaves[0]):
                return leaves[0] * leaves[0].new_tensor(factors)
            return (leaves[0] * factors).astype(leaves[0].dtype) if leaves[0].dtype.kind == "f" else leaves[0]

        for _ in range(_NUDGES):
            with self._fresh(1) as actor:
                answers = _ask(actor, [*before, step._replace(obs=across(nudged, [step.obs]))], noise=0)
            if _differing(answers[-len(step.actions) :], step.actions).any():
                return True
        return False

    def is_stale(self, used: Any) -> bool:
        """Whether an `Agent` that has played acts otherwise, after `start()`, than it did before it had."""
        steps = self._trajectory[:_STEPS_REPLAYED]
        copy = Snapshot(used).restore([self._seed, *self._played.agents])
        seed_global_generators(0)
        actor = actor_for(copy.value, self._policy.env, None, self._played.agents)
        actor.copy = copy
        actor.start([self._seed])
        answers = [_ask(actor, steps, noise=0)]
        for _ in range(2):
            seed_global_generators(0)
            with self._fresh(1) as fresh:
                answers.append(_ask(fresh, steps, noise=0))
        return _differing(*answers[:2]).any().item() and not _differing(*answers[1:]).any()

    @contextlib.contextmanager
    def _fresh(self, count: int) -> Iterator[Actor]:
        with self._policy.actors([self._seed] * count, only=self._number) as (actor,):
            actor.output = self._played.output
            yield actor

    def _answers(self, batches: Sequence[Exchange], noise: int) -> tuple[Any, list[bytes]]:
        """Return a fresh copy's actions for these batches in turn, and the states in which it leaves the generators."""
        with self._fresh(len(batches[0].actions) if batches else 1) as actor:
            in_turn = [batch._replace(step=step) for step, batch in enumerate(batches)]
            return _ask(actor, in_turn, noise), generator_states(actor.copy.generators)


def _ask(actor: Actor, steps: Sequence[Exchange], noise: int) -> Any:
    seed_global_generators(noise)
    reseed(actor.copy.generators, noise)
    copies = [each.rows(np.s_[:]) for each in steps]  # a policy may edit its arguments
    return np.concatenate([actor.ask(each.obs, each.masks, each.step, len(each.actions)) for each in copies] or [[]])


def _sample_of(steps: Sequence[Exchange]) -> Exchange:
    """Half of the rows lie on either side of a change of action, where a small fault shows first."""
    rng = np.random.default_rng(0)
    actions = np.stack([step.actions for step in steps])
    actions = actions.reshape(*actions.shape[:2], -1)
    changes = np.argwhere((actions[1:] != actions[:-1]).any(axis=2))
    near = rng.permutation(changes)[: _SAMPLES // 4]
    anywhere = rng.integers(actions.shape[:2], size=(_SAMPLES - 2 * len(near), 2))
    places = rng.permutation(np.concatenate([near, near + np.array([1, 0]), anywhere]))
    obs, masks, actions = joined([take(steps[step][:3], [row]) for step, row in places.tolist()])
    return Exchange(obs, masks, actions, step=1, env_step=1)


def _differing(one: Any, other: Any) -> Bools:
    """Return the rows whose actions differ. Continuous ones may do so in their last digits."""
    return ~np.isclose(one, other, rtol=1e-3, atol=1e-4).reshape(len(one), -1).all(axis=1)
