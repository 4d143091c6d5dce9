"""The sections that a `Scenario` adds to a run's report."""
