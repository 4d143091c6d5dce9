"""The kinds of task, a folder each."""
