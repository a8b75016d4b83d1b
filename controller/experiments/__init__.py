"""What is done with an emulation: taps, scenarios, pictures and reports."""
