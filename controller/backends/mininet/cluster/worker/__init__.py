"""What runs as root on each machine of a cluster."""
