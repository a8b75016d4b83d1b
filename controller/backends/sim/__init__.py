"""The simulator: the real nodes and their real frames, in the controller's own process and in virtual time."""
