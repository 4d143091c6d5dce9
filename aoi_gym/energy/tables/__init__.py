"""Tables as people save them: their layout, numbers and times."""
