"""Many runs from one scenario file, and their curves."""
