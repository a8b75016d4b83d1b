"""Other machines: how to reach them, what to ask of them, and which nodes go where."""
