"""The loops that join a role to its devices."""
