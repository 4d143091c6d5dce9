"""The peer of `speed.py train`: what a researcher would write instead, with TwoHop and PPO as one JAX program.

It needs jax and optax. It trains for 2,048,000 steps, tests the last policy on 1,000 episodes, and prints its score.
It has no validation, baseline, optimum or report.
"""

from typing import Any

import jax
import jax.numpy as jnp
import optax

ENVS, STEPS, ROLLOUTS, BATCH = 256, 64, 125, 1024
GAMMA, LAMBDA = 0.9997, 0.96
DT, DELAY, HORIZON = 0.1, 0.25, 10_000
POISSON = jnp.cumsum(jnp.array([jnp.exp(-DT) * DT**k / f for k, f in enumerate((1, 1, 2, 6))]))


def start(n: int) -> Any:
    return jnp.ones((n, 2)), jnp.zeros(n), jnp.zeros(n), jnp.zeros(n, int)  # batteries, age, in flight, clock


def step(state: Any, action: Any, luck: Any) -> Any:
    batteries, age, flight, clock = state
    sends = (action == 1) & (flight <= 0) & (batteries.min(1) > 0)
    flight = jnp.where(sends, DELAY, flight)
    lands = (flight > 0) & (flight <= DT)
    rest = jnp.where(lands, DT - flight, 0)
    area = age * (DT - rest) + (DT - rest) ** 2 / 2 + DELAY * rest + rest**2 / 2
    batteries = batteries - sends[:, None] + (luck[..., None] > POISSON).sum(-1)
    return (batteries, jnp.where(lands, DELAY + rest, age + DT), jnp.maximum(flight - DT, 0), clock + 1), -area


def features(state: Any) -> Any:
    b, age, flight, _ = state
    low = b.min(1)
    rest = [
        jnp.log1p(low) - 2,
        6 / (1 + low) - 1,
        1 - jnp.sign(low),
        2 * jnp.minimum(age, 3) - 2,
        jnp.log1p(age),
        flight,
    ]
    return jnp.column_stack([jnp.log1p(b) / 2 - 1, 4 / (1 + b) - 1, *rest])


def network(key: Any, outputs: int, gain: float) -> Any:
    shapes = zip(jax.random.split(key, 3), ((10, 32), (32, 32), (32, outputs)), (2**0.5, 2**0.5, gain), strict=True)
    return [(jax.nn.initializers.orthogonal(g)(k, shape), jnp.zeros(shape[1])) for k, shape, g in shapes]


def apply(layers: Any, x: Any) -> Any:
    for w, b in layers[:-1]:
        x = jax.nn.relu(x @ w + b)
    return x @ layers[-1][0] + layers[-1][1]


optimiser = optax.chain(
    optax.clip_by_global_norm(0.5),
    optax.adam(optax.linear_schedule(3e-3, 0, ROLLOUTS * ENVS * STEPS // BATCH), eps=1e-5),
)


def loss(params: Any, batch: Any, bonus: Any) -> Any:
    x, action, old, advantage, target = batch
    logs = jax.nn.log_softmax(apply(params[0], x))
    ratio = jnp.exp(jnp.where(action, logs[:, 1], logs[:, 0]) - old)
    advantage = (advantage - advantage.mean()) / (advantage.std() + 1e-8)
    gain = jnp.minimum(ratio * advantage, ratio.clip(0.8, 1.2) * advantage).mean()
    return (
        -gain + 0.5 * ((apply(params[1], x)[:, 0] - target) ** 2).mean() + bonus * (jnp.exp(logs) * logs).sum(1).mean()
    )


def rollout(carry: Any, inputs: Any) -> Any:
    (params, memory, state, centre), (key, number) = carry, inputs
    first, second = jax.random.split(key)

    def act(state: Any, luck: Any) -> Any:
        x = features(state)
        logs = jax.nn.log_softmax(apply(params[0], x))
        action = (luck[:, 2] < jnp.exp(logs[:, 1])).astype(int)
        state, reward = step(state, action, luck[:, :2])
        return state, (x, action, jnp.where(action, logs[:, 1], logs[:, 0]), reward)

    state, (x, action, old, reward) = jax.lax.scan(act, state, jax.random.uniform(first, (STEPS, ENVS, 3)))
    centre += (reward.mean() - centre) / jnp.minimum(number + 1, 3)
    values = apply(params[1], jnp.concatenate([x, features(state)[None]]))[..., 0]
    deltas = 0.3 * (reward - centre) + GAMMA * values[1:] - values[:-1]
    advantage = jax.lax.scan(
        lambda later, delta: (delta + GAMMA * LAMBDA * later,) * 2, jnp.zeros(ENVS), deltas, reverse=True
    )[1]
    order = jax.random.permutation(second, STEPS * ENVS).reshape(-1, BATCH)
    data = [
        each.reshape(STEPS * ENVS, *each.shape[2:])[order]
        for each in (x, action, old, advantage, advantage + values[:-1])
    ]

    def update(both: Any, batch: Any) -> Any:
        changes, memory = optimiser.update(jax.grad(loss)(both[0], batch, 0.01 * (1 - number / ROLLOUTS)), both[1])
        return (optax.apply_updates(both[0], changes), memory), None

    params, memory = jax.lax.scan(update, (params, memory), data)[0]
    over = state[3] >= HORIZON
    state = jax.tree.map(
        lambda new, now: jnp.where(over.reshape(-1, *[1] * (now.ndim - 1)), new, now), start(ENVS), state
    )
    return (params, memory, state, centre), None


def train(key: Any) -> Any:
    a, b, c = jax.random.split(key, 3)
    params = network(a, 2, 0.01), network(b, 1, 1.0)
    state = (*start(ENVS)[:3], jnp.arange(ENVS) * HORIZON // ENVS)
    return jax.lax.scan(
        rollout, (params, optimiser.init(params), state, 0.0), (jax.random.split(c, ROLLOUTS), jnp.arange(ROLLOUTS))
    )[0][0]


@jax.jit
def test(actor: Any, key: Any) -> Any:
    def act(state: Any, key: Any) -> Any:
        state, reward = step(state, apply(actor, features(state)).argmax(1), jax.random.uniform(key, (1000, 2)))
        return state, reward.mean()

    return -jax.lax.scan(act, start(1000), jax.random.split(key, HORIZON))[1].mean() / DT


if __name__ == "__main__":
    actor, _ = jax.jit(train)(jax.random.key(0))
    print(f"mean age {float(test(actor, jax.random.key(1))):.4f}")
