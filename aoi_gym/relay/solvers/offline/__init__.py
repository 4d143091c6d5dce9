"""With all arrivals known: the paper's solver, schedules, and the oracle's search."""
