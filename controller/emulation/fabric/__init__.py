"""The machine, and the Mininet hosts and links on it. The daemon builds them; others only enter them."""
