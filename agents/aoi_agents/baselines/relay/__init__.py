"""The built-in policies of a `Scenario`."""
