"""Sources that are given as dicts: each has a battery, a condition and an age."""
