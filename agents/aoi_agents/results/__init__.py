"""Reading a run folder, and the scores that it holds."""
