"""`aoi-gym envs`."""

from aoi_agents.cli.common import reporting_failures


def envs() -> None:
    """List the ids with their yardsticks, and the dials of the suite."""
    with reporting_failures():
        from aoi_agents import catalogue
        from aoi_agents.reports.tables import Cell, Table
        from aoi_agents.suite.dials import DIALS
        from aoi_gym import InputError, Scenario, registry

        rows: list[list[Cell]] = []
        for env_id in registry.IDS:
            try:
                yardstick = catalogue.expected_floor(Scenario.from_id(env_id)).title.removeprefix("the ")
            except InputError:
                yardstick = "(needs the solar extra)"
            rows.append([env_id, registry.PURPOSES.get(env_id, ""), yardstick])
        notes = [
            "Against the online optimum, regret is exact. Any other yardstick knows more than a policy can, so regret "
            "is given as a range.",
            "The TwoAgent ids are made with aoi_gym.parallel_env, and the others with gym.make.",
        ]
        Table("The ids", ["Id", "What it tests", "Yardstick"], rows, notes).print()
        print()
        dials: list[list[Cell]] = [[dial.name, dial.question, dial.describe(dial.levels)] for dial in DIALS.values()]
        Table("The dials of aoi-gym suite", ["Dial", "Asks", "Levels"], dials).print()
