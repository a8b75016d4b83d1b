"""What an agent touches on its host: ports, rings, the TUN interface and files."""
