"""Runs in the controller's own process, which holds the mode and keeps the agents alive."""
