"""What all else builds on: tasks, batches of episodes, seeds, records and statistics."""
