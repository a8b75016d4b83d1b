"""Mininet hosts and links, the agents on them, and the control socket."""
