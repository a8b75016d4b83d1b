"""The topologies of Mininet and of other emulators. Hosts and switches alike become nodes that can code."""
