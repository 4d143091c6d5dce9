"""The sections that a `SlottedNetwork` adds to a run's report."""
