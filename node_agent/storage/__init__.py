"""The files that agents write and read: packet logs, captures, the sinks' logs, and files in transfer."""
