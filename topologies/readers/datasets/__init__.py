"""The formats of published networks and of topology generators."""
