"""Scenarios and sweeps: a TOML file goes in, and logs and tables come out. Nothing here draws."""
