"""The bounds, the offline solver and the dynamic programs of a `Scenario`."""
