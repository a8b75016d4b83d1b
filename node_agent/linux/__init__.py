"""All of an agent that needs Linux: its rings, its TUN interface, its loop, and the server that forks it."""
