"""Measure speed and memory through the public API, beside well-known references in the same run.

Usage: python scripts/speed.py [SECTION ...]
Sections, by default all:
    envs ids sources slotted own costs scaling memory
    scoring solvers optima floors whittle values traces startup train grid ppo workers preview
"""

import concurrent.futures
import contextlib
import datetime
import functools
import importlib.util
import itertools
import json
import multiprocessing
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import gymnasium as gym
import numpy as np

import aoi_agents
import aoi_gym
from aoi_agents.config.loading import shipped_configs
from aoi_agents.config.users_code import load_object
from aoi_agents.report.tables import Cell, Table
from aoi_gym import theory
from aoi_gym.core.registry import IDS
from aoi_gym.envs.multi_agent import vector_env_of
from aoi_gym.relay.ids import source_family

ENV = "AoI/TwoHop-v0"
COMMAND = [sys.executable, "-c", "from aoi_agents.cli import main; main()"]


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def best_of(repeats: int, *works: Callable[[], object]) -> list[float]:
    """Take turns, so that a busy moment of the machine hits all alike."""
    return np.min([[seconds(work) for work in works] for _ in range(repeats)], axis=0).tolist()


def run(command: list[str], **environment: str) -> None:
    subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)


def in_new_process(work: Callable[[], object]) -> tuple[float, float]:
    """Return the seconds and the peak resident MB."""
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_timed_with_peak, work).result()


def _timed_with_peak(work: Callable[[], object]) -> tuple[float, float]:
    took = seconds(work)
    status = Path("/proc/self/status")
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None  # Linux only
    return took, int(peak[1]) / 1024 if peak else np.nan


def roll(envs: Any, count: int, steps: int, sending: float | None = None) -> None:
    """Play random actions from a reset on, so that every episode pays for its own reset."""
    choices = getattr(getattr(envs, "single_action_space", None), "n", 2)
    shape = envs.action_space.shape or [count]
    actions = np.random.default_rng(0).integers(choices, size=(1000 if len(shape) == 1 else 8, *shape))
    if sending is not None:
        actions = 1 * (np.random.default_rng(0).random(actions.shape) < sending)
    envs.reset()
    if isinstance(envs, gym.Env) and not hasattr(envs, "async_reset"):
        for action in actions[:, 0].tolist() * (steps // 1000):
            _, _, terminated, truncated, _ = envs.step(action)
            if terminated or truncated:
                envs.reset()
    else:
        for step in range(steps):
            envs.step(actions[step % len(actions)])


def envs() -> Table:
    rows: list[list[Cell]] = []
    for count in (1, 64, 1024, 16_384):
        # Whole episodes of ours, less a step so that the first reset is the one that is paid for.
        steps, short = (50_000, 20_000) if count == 1 else (9_999, 1000)
        made = [gym.make(name) if count == 1 else gym.make_vec(name, count) for name in (ENV, "CartPole-v1")]
        if importlib.util.find_spec("envpool"):
            import envpool

            made.append(envpool.make("CartPole-v1", env_type="gymnasium", num_envs=count, num_threads=1))
        lengths = [steps, short, min(short, 2_000_000 // count)][: len(made)]
        times = best_of(3, *(functools.partial(roll, each, count, n) for each, n in zip(made, lengths, strict=True)))
        ours, cartpole, *pool = (count * n / took / 1e6 for n, took in zip(lengths, times, strict=True))
        rows.append(
            [f"{count:,}", f"{ours:.2f}", f"{cartpole:.2f}", f"{ours / cartpole:.1f}", *[f"{x:.2f}" for x in pool]]
        )
    columns = ["Envs", "TwoHop", "CartPole", "Ratio", "EnvPool CartPole"][: len(rows[0])]
    return Table("Million steps per second on one core, resets included", columns, rows)


def ids() -> Table:
    cartpole = functools.partial(roll, gym.make_vec("CartPole-v1", 1024), 1024, 1000)
    rows: list[list[Cell]] = []
    for env_id in IDS:
        made = vector_env_of(env_id, 1024)
        least = 5000 if made.scenario.sources < 64 else 200
        steps = (made.scenario.steps + 1) * -(-least // made.scenario.steps) - 1  # whole episodes, each with its reset
        ours, theirs = best_of(5, functools.partial(roll, made, 1024, steps), cartpole)
        rates = 1024 * steps / ours / 1e6, 1024 * 1000 / theirs / 1e6
        count = getattr(made.scenario, "sources", 1)
        rows.append([env_id, count, f"{rates[0]:.3g}", f"{rates[1]:.1f}", f"{rates[0] / rates[1]:.2g}"])
    return Table("Million steps per second with 1,024 envs", ["Id", "Sources", "Ours", "CartPole", "Ratio"], rows)


def sources() -> Table:
    counts = (32, 320)
    made = [gym.make_vec(ENV, 1024, **source_family(count)) for count in counts]
    works = [functools.partial(roll, each, 1024, 25 * count) for each, count in zip(made, counts, strict=True)]
    few, many = (1e6 * took / (25 * count) for took, count in zip(best_of(2, *works), counts, strict=True))
    row: list[Cell] = [f"{few:.0f}", f"{many:.0f}", f"{many / few:.1f}"]
    return Table("Microseconds for a step of 1,024 envs", [*(f"{count} sources" for count in counts), "Ratio"], [row])


def slotted() -> Table:
    cartpole = functools.partial(roll, gym.make_vec("CartPole-v1", 1024), 1024, 1000)
    rows: list[list[Cell]] = []
    for count, control, own in (
        (64, "joint", False),
        (640, "joint", False),
        (64, "per-source", False),
        (64, "per-source", True),
    ):
        made = vector_env_of(
            "AoI/ManyFading-v0", 256, sources=count, channels=count // 8, control=control, own_rewards=own
        )
        ours, theirs = best_of(5, functools.partial(roll, made, 256, 200), cartpole)
        rates = 256 * count * 200 / ours / 1e6, 1024 * 1000 / theirs / 1e6
        rows.append(
            [count, control + ", own rewards" * own, *(f"{each:.1f}" for each in (*rates, rates[0] / rates[1]))]
        )
    columns = ["Sources", "Control", "Ours", "CartPole, 1,024 envs", "Ratio"]
    return Table("Million steps of a source per second, in 256 envs of ManyFading", columns, rows)


def own() -> Table:
    """Sources of one's own. They send at random: about as many as there are channels, or half of them."""
    models, cartpole = (
        shipped_configs() / "models",
        functools.partial(roll, gym.make_vec("CartPole-v1", 1024), 1024, 1000),
    )
    harq, on_demand = load_object(f"{models / 'harq.py'}:Harq"), load_object(f"{models / 'on_demand.py'}:OnDemand")
    networks = {
        "Harq": ([harq(error=error) for error in (0.2, 0.5, 0.7, 0.9)], 8),
        "OnDemand": ([on_demand(request=request, rate=rate) for request in (0.15, 0.6) for rate in (0.05, 0.2)], 16),
    }
    rows: list[list[Cell]] = []
    for (name, (kinds, per_channel)), count in itertools.product(networks.items(), (64, 640)):
        network = aoi_gym.SlottedNetwork(kinds=kinds, sources=count, channels=count // per_channel)
        works = [
            functools.partial(roll, vector_env_of(network, 256), 256, 200, share) for share in (1 / per_channel, 0.5)
        ]
        *ours, theirs = best_of(5, *works, cartpole)
        ratios = [f"{256 * count * 200 / took / (1024 * 1000 / theirs):.1f}" for took in ours]
        rows.append([name, count, *ratios, f"{best_of(2, functools.partial(_cold_floor, network))[0]:.1f}"])
    columns = ["Model", "Sources", "M send", "Half send", "Seconds for the floor"]
    return Table("Steps of a source in 256 envs, as a multiple of CartPole's with 1,024", columns, rows)


def costs() -> Table:
    rows: list[list[Cell]] = []
    for env_id in (ENV, "AoI/TwoHopErasure-v0", "AoI/TwoAgent-v0", "AoI/TwoSource-v0", "AoI/ManySource-v0"):
        made = [vector_env_of(env_id, 1024, cost=cost) for cost in (None, {"kind": "violation", "limit": 1.5})]
        steps = (made[0].scenario.steps + 1) * -(-2000 // made[0].scenario.steps) - 1
        plain, costed = best_of(5, *(functools.partial(roll, each, 1024, steps) for each in made))
        rows.append([env_id, f"{plain / costed:.2f}"])
    return Table("Speed with a cost, as a share of that without, with 1,024 envs", ["Id", "Ratio"], rows)


def scaling() -> Table:
    counts = (1638, 16_384)
    few, many = best_of(3, *(functools.partial(roll, gym.make_vec(ENV, count), count, 9_999) for count in counts))
    row: list[Cell] = [f"{few:.2f}", f"{many:.2f}", f"{many / few:.1f}"]
    return Table("Seconds for an episode", [*(f"{count:,} envs" for count in counts), "Ratio"], [row])


def _episode(count: int, horizon: float) -> None:
    envs = gym.make_vec(ENV, count, horizon=horizon)
    envs.reset()
    actions = np.random.default_rng(0).integers(2, size=(16, count))
    for step in range(round(horizon * 10)):
        envs.step(actions[step % 16])


def memory() -> Table:
    rows: list[list[Cell]] = []
    for count, horizon in ((1, 1), (1638, 1000), (1638, 10_000), (16_384, 1000)):
        took, peak = in_new_process(functools.partial(_episode, count, horizon))
        rows.append([f"{count:,}", f"{horizon:,}", f"{took:.1f}", f"{peak:.0f}"])
    return Table("One episode in a new process", ["Envs", "Horizon", "Seconds", "Peak MB"], rows)


def scoring() -> Table:
    cases = [("TwoHop", 1000), ("Fading", 1000), ("RandomAccess", 1000), ("TwoHopSmallBattery", 128), ("Fading", 128)]
    rows: list[list[Cell]] = [[name, f"{count:,}", *_scoring_ratios(f"AoI/{name}-v0", count)] for name, count in cases]
    return Table("Scoring, as a multiple of a bare loop's time", ["Id", "Episodes", "A function", "A module"], rows)


def _scoring_ratios(env_id: str, episodes: int) -> list[str]:
    import torch

    torch.set_num_threads(1)
    task = aoi_gym.Task.from_id(env_id)
    inputs, outputs = len(task.observation_names), task.actions.width
    net = torch.nn.Sequential(torch.nn.Linear(inputs, 32), torch.nn.ReLU(), torch.nn.Linear(32, outputs))

    def function(obs: Any) -> Any:
        return 1 * (task.view(obs).age > task.slot)

    @torch.no_grad()
    def module(obs: Any) -> Any:
        return net(torch.from_numpy(obs)).argmax(-1).numpy()

    def bare_loop(act: Callable[[Any], Any]) -> None:
        envs = vector_env_of(task, episodes)
        obs, info = envs.reset(seed=aoi_gym.episode_seeds(episodes, validation=True))
        while not info:
            obs, *_, info = envs.step(act(obs))

    ratios = []
    for policy, act in ((function, function), (aoi_agents.Argmax(net), module)):
        scored = functools.partial(aoi_gym.evaluate, policy, task, episodes, validation=True)
        ours, bare = best_of(5, scored, functools.partial(bare_loop, act))
        ratios.append(f"{ours / bare:.2f}")
    return ratios


def ppo() -> Table:
    from stable_baselines3.common.vec_env import DummyVecEnv

    from aoi_agents.config.loading import find_config, load_config
    from aoi_agents.config.settings import Inputs
    from aoi_agents.train.sb3.algorithms import build_model
    from aoi_agents.train.sb3.callbacks import torch_settings

    config = load_config(find_config("ppo.yaml"))
    steps = 2**18
    inputs = Inputs.of(config.build_scenario())
    both = [aoi_agents.SB3VecEnv(ENV, config.num_envs), DummyVecEnv([lambda: gym.make(ENV)] * config.num_envs)]
    with torch_settings(config.threads):
        times = best_of(3, *(functools.partial(build_model(config, inputs, env).learn, steps) for env in both))
    row: list[Cell] = [*(f"{steps / took:,.0f}" for took in times), f"{times[1] / times[0]:.1f}"]
    return Table("PPO steps per second, with the settings of ppo.yaml", ["SB3VecEnv", "DummyVecEnv", "Ratio"], [row])


def _packets(count: int) -> tuple[list[Any], list[float], float]:
    return list(np.random.default_rng(0).standard_exponential((2, count)).cumsum(axis=1)), [0.1, 0.15], count * 1.05


def _general_solver(count: int) -> Callable[[], float]:
    """The same problem as a sparse QP. Building the matrices is not timed."""
    import clarabel
    from scipy import sparse

    (source, relay), services, horizon = _packets(count)
    delay = sum(services)
    # The variables are the paper's x, then the source's times; equalities tie the two.
    eye = sparse.eye(count + 1, format="csr")
    differences = sparse.diags([1.0, -1.0], [0, -1], (count + 1, count))
    constraints = sparse.bmat([[eye, -differences], [-eye[1:], None], [None, -sparse.eye(count)]], format="csc")
    ties = np.append(np.full(count, delay), horizon)
    least = np.append(np.full(count - 1, 2 * delay), delay)
    limits = np.concatenate([ties, -least, -np.maximum(source, relay - services[0])])
    squares = sparse.block_diag([eye, sparse.csc_matrix((count, count))], format="csc")
    cones = [clarabel.ZeroConeT(count + 1), clarabel.NonnegativeConeT(2 * count)]
    settings = clarabel.DefaultSettings()
    settings.verbose = False

    def solve() -> float:
        solver = clarabel.DefaultSolver(squares, np.zeros(2 * count + 1), constraints, limits, cones, settings)
        return float(solver.solve().obj_val) - count * delay**2 / 2

    return solve


def solvers() -> Table:
    sizes = (10_000, 100_000, 1_000_000)
    times = best_of(5, *(functools.partial(theory.solve_offline, *_packets(size)) for size in sizes))
    rows: list[list[Cell]] = [
        [f"solve_offline, {size:,} packets", f"{took:.4f}", ""] for size, took in zip(sizes, times, strict=True)
    ]
    if importlib.util.find_spec("clarabel"):
        general = _general_solver(sizes[0])
        ours = functools.partial(theory.solve_offline, *_packets(sizes[0]), sizes[0])
        np.testing.assert_allclose(general(), ours().area, rtol=1e-5)
        slow = best_of(5, general)[0]
        fast = best_of(5, ours)[0]
        rows.append([f"Clarabel, {sizes[0]:,} packets", f"{slow:.4f}", f"{slow / fast:.0f} times ours at that count"])
    for name in (ENV, "AoI/TwoHopSmallBattery-v0"):
        took = seconds(functools.partial(aoi_gym.evaluate, aoi_agents.Oracle(name), name))
        rows.append([f"Oracle, 1,000 episodes of {name}", f"{took:.1f}", ""])
    large = aoi_gym.Scenario(capacity=20)
    took = seconds(lambda: aoi_gym.evaluate(aoi_agents.Oracle(large), large, episodes=100))
    rows.append(["Oracle, 100 episodes with capacity=20", f"{took:.1f}", ""])
    with tempfile.TemporaryDirectory() as empty:
        rows.append(["aoi-gym reproduce", f"{seconds(lambda: run([*COMMAND, 'reproduce', '--out', empty])):.1f}", ""])
    return Table("Solvers", ["Work", "Seconds", "Note"], rows)


def optima() -> Table:
    rows: list[list[Cell]] = []
    theory.online_optimum(aoi_gym.Scenario(energy={"kind": "bursty"}, reveal=True, horizon=2))  # compiles
    names = ("TwoHopMarkov", "TwoHopErasure", "TwoHopNoFeedback", "TwoAgentSmallBattery", "TwoHopBursty")
    for env_id in (ENV, *(f"AoI/{name}-v0" for name in names)):
        with tempfile.TemporaryDirectory() as empty:
            took, peak = in_new_process(functools.partial(_cold_optimum, env_id, empty))
        rows.append([env_id, f"{took:.1f}", f"{peak:.0f}"])
    return Table("The online or revealed optimum, from an empty cache", ["Id", "Seconds", "Peak MB"], rows)


def _cold_optimum(env_id: str, cache: str) -> None:
    os.environ["AOI_GYM_CACHE"] = cache
    with contextlib.suppress(aoi_gym.UnavailableError):  # its two ends may lie too far apart
        theory.online_optimum(aoi_gym.Scenario.from_id(env_id, reveal=True))


def whittle() -> Table:
    try:
        from markovianbandit import restless_bandit_from_P0P1_R0R1
    except ImportError:
        return Table("Whittle's indices", ["Skipped"], [["the peer is not installed: pip install markovianbandit-pkg"]])

    def both(horizon: int) -> list[Cell]:
        network = aoi_gym.SlottedNetwork(kinds=[{"rate": 0.3, "erasure": 0.3}], horizon=horizon, max_age=horizon)
        model = theory.mdp(network)

        def ours() -> None:
            with tempfile.TemporaryDirectory() as os.environ["AOI_GYM_CACHE"]:
                aoi_agents.Whittle(network)

        def theirs() -> None:
            dense = [matrix.toarray() for matrix in model.transitions]
            restless_bandit_from_P0P1_R0R1(*dense, *model.rewards.T).whittle_indices(check_indexability=False)

        own, peer = best_of(2, ours, theirs)
        return [f"{len(model.start):,}", f"{own:.2f}", f"{peer:.2f}", f"{peer / own:.1f}"]

    return Table(
        "Seconds for Whittle's indices", ["States", "Ours", "markovianbandit", "Ratio"], [both(199), both(599)]
    )


def floors() -> Table:
    rows: list[list[Cell]] = []
    for name in ("ManySource", "ManyChannel", "ManyFading", "ManyBursty", "RandomAccess"):
        (took,) = best_of(2, functools.partial(_cold_floor, f"AoI/{name}-v0"))  # the first turn may compile
        rows.append([name, f"{took:.1f}"])
    return Table("The priced floor, from an empty cache", ["Id", "Seconds"], rows)


def _cold_floor(task: aoi_gym.Task | str) -> None:
    with tempfile.TemporaryDirectory() as empty, mock.patch.dict(os.environ, AOI_GYM_CACHE=empty):
        theory.priced_floor(task)


def values() -> Table:
    works: dict[str, tuple[Any, ...]] = {
        "action_values, capacity=8, gamma=0.999": (theory.action_values, aoi_gym.Scenario(capacity=8), None, 0.999),
        "action_values, TwoHopMarkov": (theory.action_values, "AoI/TwoHopMarkov-v0", None, 0.999),
        "mdp, capacity=8": (theory.mdp, aoi_gym.Scenario(capacity=8)),
        "mdp, TwoHopMarkov": (theory.mdp, "AoI/TwoHopMarkov-v0"),
    }
    costs = {name: in_new_process(functools.partial(work, *rest)) for name, (work, *rest) in works.items()}
    rows: list[list[Cell]] = [[name, f"{took:.1f}", f"{peak:.0f}"] for name, (took, peak) in costs.items()]
    return Table("True values", ["Work", "Seconds", "Peak MB"], rows)


def traces() -> Table:
    rows: list[list[Cell]] = []
    with tempfile.TemporaryDirectory() as folder:
        for count in (100_000, 7_300_000):
            path = Path(folder, f"{count}.csv")
            start = datetime.datetime(2020, 1, 1)
            powers = enumerate(np.random.default_rng(0).uniform(0, 1000, count).tolist())
            path.write_text(
                "time,power\n" + "".join(f"{start + datetime.timedelta(minutes=m)},{p:.2f}\n" for m, p in powers)
            )
            took, peak = in_new_process(
                functools.partial(aoi_gym.energy.Trace, path=path, column="power", time_unit="1h")
            )
            rows.append([f"{count:,}", f"{path.stat().st_size / 1e6:.0f}", f"{took:.2f}", f"{peak:.0f}"])
    return Table("Loading a trace with timestamps", ["Rows", "MB", "Seconds", "Peak MB"], rows)


def startup() -> Table:
    step = [sys.executable, "-c", f"import gymnasium; e = gymnasium.make('aoi_gym:{ENV}'); e.reset(); e.step(1)"]
    with tempfile.TemporaryDirectory() as empty:
        cold = seconds(lambda: run(step, NUMBA_CACHE_DIR=empty))
    warm, helped = best_of(5, lambda: run(step), lambda: run([*COMMAND, "--help"]))
    works = {"import, make and step, compiling": cold, "the same, warm": warm, "aoi-gym --help": helped}
    return Table("Start-up", ["Work", "Seconds"], [[work, f"{took:.2f}"] for work, took in works.items()])


def train() -> Table:
    """With jax and optax installed, also as a share of the whole time of `jax_peer.py`."""
    has_peer = all(map(importlib.util.find_spec, ("jax", "optax")))
    peer = functools.partial(run, [sys.executable, str(Path(__file__).with_name("jax_peer.py"))])
    rows: list[list[Cell]] = []
    for config in ("ppo.yaml", "ppo-quick.yaml"):
        with tempfile.TemporaryDirectory() as caches:
            cold = _to_table_and_exit(config, caches)
            turns = [(*_to_table_and_exit(config, caches), seconds(peer) if has_peer else np.nan) for _ in range(3)]
        *warm, theirs = np.min(turns, axis=0)
        for name, times in (("first run", cold), ("later", warm)):
            rows.append(
                [f"{config}, {name}", *(f"{each:.1f} ({each / theirs:.2f})" for each in times), f"{theirs:.1f}"]
            )
    return Table("Seconds for train, and their share of the peer's", ["Run", "Its table", "Its exit", "JAX"], rows)


def _to_table_and_exit(config: str, caches: str) -> tuple[float, float]:
    environment = os.environ | {"AOI_GYM_CACHE": caches, "NUMBA_CACHE_DIR": caches}
    with tempfile.TemporaryDirectory() as out:
        command, start = [*COMMAND, "train", "--config", config, "--out", out], time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=environment) as process:
            lines = [time.perf_counter() - start for _ in process.stdout or ()]  # it prints nothing but the table there
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        return lines[-1], time.perf_counter() - start


def grid() -> Table:
    """The first turn fills the cache."""
    changes = {"scenario.horizon": 100, "total_steps": 200_000}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "grid.yaml")
        for count in (2, 48):
            path.write_text(json.dumps({"configs": ["ppo.yaml"], "seeds": list(range(count)), "set": changes}))
            command = [*COMMAND, "benchmark", "--config", str(path), "--workers", "2", "--out", f"{folder}/{count}"]
            took = seconds(functools.partial(run, command))
        results = Path(folder, "48").rglob("results.json")
        training = sum(json.loads(each.read_text())["training"]["seconds"] for each in results) / 2
    row: list[Cell] = [f"{took:.1f}", f"{training:.1f}", f"{took / training:.2f}"]
    return Table("Seconds for a grid of 48 short runs, on two workers", ["In all", "Training", "Ratio"], [row])


def workers() -> Table:
    changes = {"scenario.horizon": 100, "total_steps": 3_000_000}
    with tempfile.TemporaryDirectory() as folder:
        grid = Path(folder, "grid.yaml")
        grid.write_text(json.dumps({"configs": ["ppo.yaml"], "seeds": list(range(6)), "set": changes}))
        command = [*COMMAND, "benchmark", "--config", str(grid)]
        one, two = (seconds(functools.partial(run, [*command, "--workers", n, "--out", f"{folder}/{n}"])) for n in "12")
    return Table(
        "Seconds for a grid of six runs",
        ["One worker", "Two", "Ratio"],
        [[f"{one:.0f}", f"{two:.0f}", f"{one / two:.2f}"]],
    )


def preview() -> Table:
    with tempfile.TemporaryDirectory() as folder:
        command = [*COMMAND, "suite", "--config", "ppo.yaml", "--quick", "--out"]
        cold, warm = (
            seconds(functools.partial(run, [*command, f"{folder}/{turn}"], AOI_GYM_CACHE=f"{folder}/cache"))
            for turn in range(2)
        )
    return Table("Seconds for suite --quick", ["Empty cache", "Warm"], [[f"{cold:.0f}", f"{warm:.0f}"]])


if __name__ == "__main__":
    of_envs = (envs, ids, sources, slotted, own, costs, scaling, memory)
    others = (scoring, solvers, optima, floors, whittle, values, traces, startup, train, grid, ppo, workers, preview)
    sections = {each.__name__: each for each in (*of_envs, *others)}
    if not set(sys.argv[1:]) <= set(sections):
        print(__doc__)
        sys.exit(0 if sys.argv[1] in ("-h", "--help") else 2)
    for name in sys.argv[1:] or sections:
        print(sections[name]().markdown(), flush=True)
