"""Sources that send through relays, in continuous time: `Scenario`."""
