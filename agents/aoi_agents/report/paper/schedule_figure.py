"""The age curve of an offline schedule, over each node's arrivals and transmissions."""

from collections.abc import Sequence
from pathlib import Path

from aoi_agents.baselines.generic import GREEDY
from aoi_agents.baselines.relay.lineup import OFFLINE
from aoi_agents.report.plotting import age_curve, figure, look
from aoi_gym.relay import node_names
from aoi_gym.relay.solvers import Problem, Schedule


def draw_schedule(paths: Sequence[Path], problem: Problem, best: Schedule, greedy: Schedule) -> None:
    nodes = len(problem.arrivals)
    with figure(*paths, size=(6.0, 3.4 + 0.3 * nodes)) as drawing:
        ages, lanes = drawing.subplots(2, sharex=True, height_ratios=[2.6, 0.35 * nodes])
        for schedule, style in ((greedy, look(GREEDY.name)), (best, look(OFFLINE.name))):
            landings = schedule.times[-1] + problem.service_times[-1]
            curve = age_curve(schedule.times[0], landings, problem.horizon, problem.initial_age)
            ages.plot(*curve, **style | {"label": f"{style['label']} (area {schedule.area:.6g})"})
        ages.fill_between(*curve, color=style["color"], alpha=0.1, linewidth=0)
        ages.set(ylabel="Age", ylim=0)
        for node, (packets, sent, service) in enumerate(
            zip(problem.arrivals, best.times, problem.service_times, strict=True)
        ):
            bars = [(time, service) for time in sent]
            label = "_" if node else "optimal transmission"
            lanes.broken_barh(bars, (node - 0.05, 0.4), color=style["color"], linewidth=1, label=label)
            packets = packets[packets <= problem.horizon]
            label = "_" if node else "energy arrival"
            lanes.plot(packets, [node - 0.25] * len(packets), "v", color="#009e73", markersize=6, label=label)
        lanes.set(xlabel="Time", ylim=(nodes - 0.45, -0.55))
        lanes.set_yticks(range(nodes), node_names(nodes))
        lanes.grid(axis="y", visible=False)
        drawing.legend(loc="outside lower center", ncols=2)
