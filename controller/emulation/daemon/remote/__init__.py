"""The daemon's side of a cluster: its hosts and links, and each machine's agents and files."""
