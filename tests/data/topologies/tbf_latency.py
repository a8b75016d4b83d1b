from mininet.link import TCLink
from mininet.topo import Topo


class Triangle(Topo):
    def build(self):
        a, b, c = (self.addHost(name) for name in "abc")
        for one, other in ((a, b), (b, c), (a, c)):
            self.addLink(one, other, cls=TCLink, bw=10, use_tbf=True, latency_ms=200)


topos = {"triangle": Triangle}
