"""`aoi-gym envs`."""

from aoi_agents.cli.commands import reporting_failures


def envs() -> None:
    """List the ids by what they are for, with their yardsticks, and the dials of the suite."""
    with reporting_failures():
        from aoi_agents.baselines.catalogue import lineup_of
        from aoi_agents.report.tables import Cell, Table
        from aoi_agents.study.suite.dials import DIALS
        from aoi_gym import InputError, Task
        from aoi_gym.core import registry

        rows: list[list[Cell]] = []
        kinds = registry.KINDS.values()
        groups = {env_id: name for name in registry.GROUPS for kind in kinds for env_id in kind.groups.get(name, ())}
        groups |= {env_id: "Others" for env_id in registry.IDS if env_id not in groups}
        headings = {list(groups.values()).index(name): name for name in groups.values()}
        for env_id in groups:
            try:
                floor = lineup_of(Task.from_id(env_id)).expected_floor()
                yardstick = floor.title.removeprefix("the ") if floor else ""
            except InputError:
                yardstick = "(needs the solar extra)"
            rows.append([env_id, registry.kind_of(env_id).purposes.get(env_id, ""), yardstick])
        notes = [
            "Against the online optimum, regret is exact. Any other yardstick knows more than a policy can, so regret "
            "is given as a range.",
            "The TwoAgent ids and RandomAccess are made with aoi_gym.parallel_env, and the others with gym.make.",
        ]
        Table("The ids", ["Id", "What it tests", "Yardstick"], rows, notes, headings).print()
        print()
        dials: list[list[Cell]] = [[dial.name, dial.question, dial.describe(dial.levels)] for dial in DIALS.values()]
        Table("The dials of aoi-gym suite", ["Dial", "Asks", "Levels"], dials).print()
