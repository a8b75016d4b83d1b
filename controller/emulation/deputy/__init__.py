"""What runs as root on each machine of a cluster: the deputy, and the keeper of a user's program."""
