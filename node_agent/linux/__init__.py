"""An agent on a Linux host: its rings, its TUN interface, and the loop that joins them to a node."""
