"""Source, relay and sink. Nothing in here has a socket or a clock: time comes as an argument."""
