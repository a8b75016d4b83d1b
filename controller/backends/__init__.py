"""What an emulation runs on. Each back end implements the protocols of `emulation/backend.py`."""
