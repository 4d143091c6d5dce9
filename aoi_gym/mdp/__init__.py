"""What solvers share, whatever their kind of task."""
