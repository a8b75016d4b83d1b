"""What users' own attackers and policies build on: a tap's frames, `inject` and `events`. On both back ends."""

import subprocess
import sys

import pytest
from helpers import eventually, frames_in
from scapy.layers.l2 import Ether

from slnc.controller import Emulation, InputError, LinkEvent, RestartEvent, SuspectEvent, SwitchEvent, TapEvent
from slnc.node_agent import SLNC


def dropped(emulation, node):
    return emulation.status()["nodes"][node]["dropped"]


def test_a_tap_gives_each_frame_once_and_its_result_while_it_listens(backend, tmp_path):
    with Emulation("paper", backend=backend, rate=1, level=0, pcap_dir=tmp_path) as emulation:
        with emulation.tap("e1", "e9") as tap:
            assert tap.result.verdict == "unchecked" and list(tap.frames(timeout=0)) == []
            emulation.send(b"first")
            heard = [next(tap.frames(timeout=10))]
            emulation.flush()
            assert eventually(lambda: [bytes(packet) for packet in tap.result.packets()] == [b"first"])
            assert tap.result.verdict == "leaks"
            emulation.send(b"second")
            emulation.flush()
        heard += tap.frames()
        assert [bytes(packet) for packet in tap.result.packets()] == [b"first", b"second"]
    for edge in ("e1", "e9"):
        assert [bytes(frame) for frame in heard if frame.sniffed_on == edge] == frames_in(tmp_path / f"{edge}.pcap")
    assert {(frame[SLNC].rate, frame[SLNC].level) for frame in heard} == {(1, 0)} and len(heard) >= 4


def test_a_result_so_far_is_not_secure_while_frames_that_leak_are_waiting():
    with Emulation("paper", backend="sim", rate=1, level=1) as emulation, emulation.tap("e1") as tap:
        emulation.send([bytes(1000)] * 400)
        emulation.flush()
        assert tap.result.verdict == "secure"
        emulation.link("e4", up=False)
        emulation.switch(1, 0)
        emulation.send(b"in the clear")
        emulation.sleep(0.01)
        assert (tap.result.verdict, tap.result.leaked) == ("unchecked", None)
        emulation.sleep(1)
        assert tap.result.verdict == "leaks"


def test_a_tap_says_when_it_has_forgotten_frames():
    with Emulation("butterfly", backend="sim", mtu=60_000) as emulation, emulation.tap("e1") as tap:
        emulation.send([bytes(59_000)] * 310)
        emulation.flush()
        with pytest.warns(UserWarning, match=r"no longer has [\d,]+ earlier frames") as warned:
            first = next(tap.frames())
    assert f"has {first[SLNC].generation:,} earlier" in str(warned[0].message)


def test_injected_frames_of_any_kind_reach_the_head_and_a_tap(backend):
    foreign = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02", type=0x88B6) / (b"other" * 20)
    with Emulation("butterfly", backend=backend) as emulation, emulation.tap("e3") as tap:
        emulation.send(b"honest")
        emulation.flush()
        honest = next(tap.frames())
        emulation.link("e3", loss=99.99)
        injected = [honest, bytes(honest)[:100], foreign, SLNC(plan=1) / bytes(60)]
        for frame in injected:
            emulation.inject("e3", frame)
        heard = [bytes(frame) for frame in tap.frames(timeout=0.2)]
        assert [bytes(frame) for frame in injected[:3]] == heard[-4:-1] and heard[-1][14:] == bytes(injected[3])
        head = emulation.status()["edges"]["e3"]["head"]
        assert dropped(emulation, head) == {"duplicate": 1, "truncated": 1, "foreign": 1, "other_plan": 1}
        assert [bytes(packet) for packet in emulation.receive(head)] == [b"honest"]


@pytest.mark.parametrize(
    ("edge", "frame", "complaint"),
    [
        ("e99", bytes(60), "e99"),
        ("e1", b"", "from 14 to 1,514"),
        ("e1", bytes(1515), "not 1,515"),
        ("e1", "text", "str"),
    ],
)
def test_a_bad_injection_is_refused(edge, frame, complaint):
    with Emulation("butterfly", backend="sim") as emulation, pytest.raises(InputError, match=complaint):
        emulation.inject(edge, frame)


def test_events_come_typed_in_order_and_once(backend):
    with Emulation("paper", backend=backend, construction="universal", rate=2, level=1) as emulation:
        assert list(emulation.events(timeout=0)) == []
        emulation.switch(1, 0)
        with emulation.tap(nodes=["v3"]):
            (listed,) = emulation.status()["taps"]
            assert (listed["edges"], listed["nodes"]) == (["e6", "e7"], ["v3"])
        assert emulation.status()["taps"] == []
        emulation.kill("v4")
        events = emulation.events(timeout=20)
        so_far = [next(events) for _ in range(4)]
        emulation.link("e1", corrupt=100)
        emulation.send([bytes(1000)] * 20)
        so_far += [next(events), next(events)]
        assert list(emulation.events(timeout=0.2)) == [] and so_far[-1].time <= emulation.now()
        assert list(Emulation.connect(emulation.name).events(timeout=0)) == so_far
        settings = emulation.link("e1")
    times = [event.time for event in so_far]
    assert times == sorted(times) and times[0] >= 0
    assert so_far == [
        SwitchEvent(times[0], rate=1, level=0),
        TapEvent(times[1], edges=["e6", "e7"], nodes=["v3"], listening=True),
        TapEvent(times[2], edges=["e6", "e7"], nodes=["v3"], listening=False),
        RestartEvent(times[3], node="v4"),
        LinkEvent(times[4], edge="e1", up=True, settings=settings),
        SuspectEvent(times[5], sink="t1", edges=["e1"]),
    ]
    assert [event.kind for event in so_far] == ["switch", "tap", "tap", "restart", "link", "suspect"]


def test_the_timeout_of_events_is_in_virtual_time():
    with Emulation("butterfly", backend="sim") as emulation:
        assert list(emulation.events(timeout=1000)) == [] and emulation.now() == pytest.approx(1000)


def test_a_tap_leaves_the_status_when_its_process_is_killed(cli):
    program = "import sys; from slnc.controller import Emulation; tap = Emulation.connect().tap('e1'); sys.stdin.read()"
    cli.ok("up", "butterfly", "--backend", "sim")
    with subprocess.Popen([sys.executable, "-c", program], stdin=subprocess.PIPE) as tapper:
        eventually(lambda: "A tap is on e1." in cli.here("status").out)
        tapper.kill()
    eventually(lambda: cli.here("status", "--json").json["taps"] == [])
