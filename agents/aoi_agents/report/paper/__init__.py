"""The paper's examples and figures, computed afresh."""
