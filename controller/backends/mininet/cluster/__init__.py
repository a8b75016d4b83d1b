"""Other machines: how to reach and check them, which nodes go where, and the worker on each."""
