"""The optima and floors of a slotted network."""
