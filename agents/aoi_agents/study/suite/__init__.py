"""The suite: one unchanged learner meets one difficulty at a time, and gets a report card."""
