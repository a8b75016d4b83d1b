"""A whole source, relay or sink: its role, joined to the ports, files and clock of a `Host`."""
