"""What the user's process and the daemon share: requests, reports, settings and sizes."""
