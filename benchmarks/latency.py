"""How long a switch takes, and a lone packet."""

import subprocess
import sys
import time
from statistics import median

from benchmarks.common import UNLIMITED_MBIT, at_most, emulation_name, plan_with, seconds, show, slnc
from slnc.controller import Emulation

_PACKETS = 200
_RECEIVER = f"""
import socket, statistics, time
sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
sock.bind(("239.1.1.1", 5000))
sock.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton("239.1.1.1") + bytes(4))
sock.settimeout(10)
print(flush=True)
print(statistics.median(-float(sock.recv(100)) + time.monotonic() for _ in range({_PACKETS})))
"""
_SENDER = f"""
import socket, time
sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
for _ in range({_PACKETS}):
    time.sleep(0.02)
    sock.sendto(repr(time.monotonic()).encode(), ("239.1.1.1", 5000))
"""


def lone_packet_ms(emulation: Emulation) -> float:
    with emulation.popen("t1", [sys.executable, "-c", _RECEIVER], stdout=subprocess.PIPE) as receiver:
        assert receiver.stdout
        receiver.stdout.readline()
        emulation.popen("s", [sys.executable, "-c", _SENDER]).wait()
        return 1000 * float(receiver.stdout.read())


def switch_ms(emulation: Emulation) -> list[float]:
    emulation.generate(UNLIMITED_MBIT)
    time.sleep(1)
    times = []
    for mode in emulation.plan.modes * 50:
        time.sleep(0.01)
        times.append(1000 * seconds(lambda mode=mode: emulation.switch(*mode)))  # type: ignore[misc]
    emulation.generate(0)
    emulation.flush()
    return sorted(times)


def main() -> None:
    with Emulation("paper", name=emulation_name()) as emulation:
        at_most("a lone UDP packet, socket to socket, median", lone_packet_ms(emulation), 1, " ms")
        whole = median(slnc("switch", "--level", turn % 3)[0] for turn in range(15))
        show("slnc switch, whole process", f"median {whole:.3f} s", "<= 0.2 s", whole <= 0.2)
        few = switch_ms(emulation)
    with Emulation(plan_with(102)) as emulation:
        many = switch_ms(emulation)
    for hosts, times in ((7, few), (102, many)):
        figure = f"median {median(times):.2f} ms, 95th percentile {times[len(times) * 95 // 100]:.2f} ms"
        show(f"switch under full load, {hosts} hosts", figure, "median <= 1 ms", median(times) <= 1)
