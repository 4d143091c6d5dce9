"""The floor for many sources, where no optimum can be listed."""
