"""A running emulation, whatever its back end: the user's handle, the controller's process, and what they exchange."""
