"""`slnc demo`: the whole story on the paper's network. Every figure in it is measured as it runs."""

import itertools
import time
from argparse import Namespace

from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether
from scapy.packet import Packet

from slnc.algebra.mode import Mode
from slnc.controller.api import Emulation
from slnc.controller.cli.output import say, table
from slnc.controller.cli.tap import verdict_line
from slnc.controller.errors import EmulationError
from slnc.controller.modes import triangle
from slnc.controller.plans.choosing import plan
from slnc.controller.wording import count

_NETWORK = r"""
          .--------- s ---------.
       e1 |     e2 /   \ e3     | e4
          |      v1     v2      |
          |  e5 / e6\ /e7 \ e8  |
          |    /     v3    \    |
          |   /      |e9    \   |
          |  /  e10  v4  e11 \  |
          t1 -------'  '------- t2
"""
_MODES = (Mode(3, 0), Mode(2, 1), Mode(1, 2), Mode(1, 1))


def demo(arguments: Namespace) -> int:
    family = plan("paper")
    say(
        "1. The network of Guang, Yeung and Fu. The source s sends to the sinks t1 and t2.",
        _NETWORK,
        f"   Its capacity is {family.capacity}. At rate w and level r, a generation carries w message symbols,",
        "   and whoever taps r edges learns nothing. One set of relay kernels serves every mode:",
        "",
        *(f"   {line}" for line in triangle(family.capacity).splitlines()),
        "",
    )
    with Emulation(family, rate=3, level=0, backend=arguments.backend) as emulation:
        status = emulation.status()
        is_simulated = status["backend"] == "sim"
        hosts = count(len(status["nodes"]), "simulated node" if is_simulated else "Mininet host")
        say(f"2. {hosts} are up, and have their kernels.", "")
        _switch_under_traffic(emulation)
        _eavesdrop(emulation)
        nodes = emulation.status()["nodes"]
    say("5. Code updates applied at each node. A relay's only one was its kernel, at the start.", "")
    rows = [(name, node["role"], node["configurations"], node["frames_out"]) for name, node in nodes.items()]
    say(*(f"   {line}" for line in table([("node", "role", "updates", "frames sent"), *rows])), "")
    up = "slnc up paper" + " --backend sim" * is_simulated
    say(f"Your turn: `{up}`, then `slnc send FILE`, `slnc switch --level 2`, `slnc status`, `slnc down`.")
    return 0


def _packet(text: str) -> Packet:
    link = Ether(src="02:00:00:00:00:01", dst="01:00:5e:01:01:01")
    return link / IP(src="192.0.2.1", dst="239.1.1.1") / UDP(sport=5000, dport=5000) / text.encode()


def _switch_under_traffic(emulation: Emulation) -> None:
    say("3. Scapy packets flow while the mode changes. A switch talks to the source alone.", "")
    numbers, sent = itertools.count(1), list[bytes]()
    for mode in _MODES:
        started = time.perf_counter()
        emulation.switch(*mode)
        took = time.perf_counter() - started
        packets = [_packet(f"packet {next(numbers)}, sent at {mode}") for _ in range(100)]
        emulation.send(packets)
        sent += map(bytes, packets)
        say(f"   switched to {mode} in {took * 1000:.1f} ms, and sent {len(packets)} packets")
    say("")
    for sink in emulation.plan.links.sinks:
        received = emulation.receive(sink, len(sent))
        if list(map(bytes, received)) != sent:
            raise EmulationError(
                f"{sink} decoded {len(received)} of {len(sent)} packets, or wrong ones; run `slnc doctor`"
            )
        say(f"   {sink} decoded all {len(received)}, byte for byte. The last: {received[-1].load!r}")
    say("")


def _eavesdrop(emulation: Emulation) -> None:
    say("4. An eavesdropper taps edge e1. It knows the whole plan, but no key.")
    say("   To judge the tap, slnc also hears the source's edges, and tests the frames and the keys.", "")
    for mode in (Mode(1, 0), Mode(1, 1)):
        emulation.switch(*mode)
        with emulation.tap("e1") as tap:
            emulation.send(_packet("attack at dawn"))
            emulation.flush()
        read = [packet.load for packet in tap.result.packets()]
        delivered = emulation.receive("t1")[-1].load
        say(
            f"   at {mode} the tap leaks {count(tap.result.leaked or 0, 'symbol')} of each generation and reads "
            f"{repr(read[0]) if read else 'nothing'}; t1 decodes {delivered!r}",
            f"     {verdict_line(tap.result)}",
        )
        if tap.result.verdict != ("secure" if mode.level else "leaks"):
            raise EmulationError(f"the verdict at {mode} is not what the plan predicts; run `slnc doctor`")
    say("")
