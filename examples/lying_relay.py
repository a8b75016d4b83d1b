"""A relay lies in every generation. A universal plan has the redundancy to correct that, and the sinks name it."""

import sys
import warnings
from pathlib import Path

from slnc.controller import Emulation, ResultWarning

backend = sys.argv[1] if len(sys.argv) > 1 else "sim"
liar = f"{Path(__file__).with_name('own_relays.py')}:liar"
packets = [f"packet {number}".encode() * 100 for number in range(50)]
warnings.simplefilter("ignore", ResultWarning)  # it would say that a relay of ours ran

with Emulation("paper", construction="universal", rate=1, level=0, backend=backend, relays={"v3": liar}) as emulation:
    emulation.send(packets)
    for sink in ("t1", "t2"):
        received = [bytes(packet) for packet in emulation.receive(sink)]
        suspects = emulation.status()["nodes"][sink]["suspects"]
        print(f"{sink} got {'all packets' if received == packets else 'less'}, and suspects {', '.join(suspects)}")
