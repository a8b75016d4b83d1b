"""Real packets on Mininet hosts, on one machine or on a cluster."""
