"""Runs in the user's process: the handle on an emulation, and the start of its daemon."""
