"""Attach slnc to a Mininet that you built yourself, and detach again. Run it as root, or under `unshare -Urnm`."""

from mininet.net import Mininet
from mininet.util import ensureRoot

from slnc.controller import Emulation

ensureRoot()
Mininet.inited = True  # leave the machine's sysctls alone
net = Mininet(controller=None)
for name in ("alice", "north", "south", "bob"):
    net.addHost(name)
for one, other in (("alice", "north"), ("alice", "south"), ("north", "bob"), ("south", "bob")):
    net.addLink(one, other)
net.start()
try:
    with Emulation.attach(net, source="alice", sinks=["bob"], rate=1, level=1) as emulation:
        emulation.send(b"neither path can read this")
        print(bytes(emulation.receive("bob", 1)[0]).decode())
    print("still running:", net["bob"].cmd("ls /sys/class/net").split())
finally:
    net.stop()
