"""One run, from its lock to its report: `Trial`, model selection, and the built-in learners."""
