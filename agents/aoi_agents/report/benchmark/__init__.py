"""What a benchmark shows across seeds and tasks."""
