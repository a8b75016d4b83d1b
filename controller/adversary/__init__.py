"""Taps: an attacker who reads what it can, and a referee who checks the frames and the keys."""
