"""python -m benchmarks.bare_mininet EXPORT: Mininet alone builds an exported code's hosts and links.

It prints the monotonic time at which they were up.
"""

import json
import sys
import time
from pathlib import Path

from mininet.net import Mininet


def main() -> None:
    links = [(edge["tail"], edge["head"]) for edge in json.loads(Path(sys.argv[1]).read_text())["edges"]]
    Mininet.inited = True  # or it would rewrite the machine's sysctls
    net = Mininet(controller=None)
    nodes = dict.fromkeys(node for link in links for node in link)
    hosts = {node: net.addHost(f"h{number}") for number, node in enumerate(nodes)}
    for tail, head in links:
        net.addLink(hosts[tail], hosts[head])
    net.start()
    print(json.dumps(time.monotonic()), flush=True)
    for host in net.hosts:  # the links go with the namespaces
        host.terminate()


if __name__ == "__main__":
    main()
