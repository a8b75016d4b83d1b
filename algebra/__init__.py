"""Fields, matrices, modes and the multiplication of payloads. It imports nothing else of slnc."""
