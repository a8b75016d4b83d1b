"""`python -m slnc.node_agent` is the fork server, which the controller starts once on each machine."""

from slnc.node_agent.linux.fork_server import main

if __name__ == "__main__":
    main()
