"""The episodes of a slotted network, for either sort of source."""
