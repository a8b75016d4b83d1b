"""A verdict comes from the bytes: each way of being wrong must change it, and honest keys must not."""

import functools
import json
import random
import tracemalloc

import numpy as np
import oracle
import pytest
from helpers import DATA
from recordings import by_edge, rekeyed, save, source_frames

from slnc.controller import attack_captures, plan, save_plan
from slnc.controller.adversary import key_tests, saved_captures
from slnc.controller.adversary.analyser import Analyser, Limits, Target
from slnc.controller.emulation.framing import code_format

ROW = 200  # bytes of a payload
NOISE = random.Random("keys").randbytes(200 * 2 * ROW)


@functools.cache
def paper(construction="1"):
    return plan("paper", construction=construction)


@functools.cache
def honest(construction="1", run=0):
    return source_frames(paper(construction), (1, 2), 200, run)


def attack(folder, generations, edges=("e1",), construction="1"):
    return attack_captures(paper(construction), save(folder, by_edge(paper(construction), generations)), edges)


def each_row(change):
    return lambda number, message, keys: change(keys[: len(message)]) + change(keys[len(message) :])


SPOILED_KEYS = {
    "all zero": lambda number, message, keys: bytes(len(keys)),
    "the same in every row": lambda number, message, keys: keys[: len(message)] * 2,
    "the same in every generation": lambda number, message, keys: NOISE[: len(keys)],
    "a short period": lambda number, message, keys: NOISE[number % 150 * 2 * ROW :][: len(keys)],
    "the first 32 bytes only": each_row(lambda row: row[:32].ljust(len(row), b"\0")),
    "one position stuck": each_row(lambda row: row[:77] + b"\x5a" + row[78:]),
    "the last row zero": lambda number, message, keys: keys[: len(message)] + bytes(len(message)),
    "seven bits": each_row(lambda row: bytes(byte & 127 for byte in row)),
    "modulo 251": each_row(lambda row: bytes(byte % 251 for byte in row)),
    "a multiple of the message": lambda number, message, keys: keys[: len(message)] + oracle.combine([29], [message]),
    "rows that add up to the message": lambda number, message, keys: (
        keys[: len(message)] + oracle.combine([1, 1], [keys[: len(message)], message])
    ),
    "one row a multiple of the other": lambda number, message, keys: (
        keys[: len(message)] + oracle.combine([7], [keys[: len(message)]])
    ),
    "the message at one position": lambda number, message, keys: keys[:90] + message[90:91] + keys[91:],
    "the message's bits, turned": lambda number, message, keys: (
        keys[: len(message)] + bytes((byte << 3 | byte >> 5) & 255 for byte in message)
    ),
    "every byte twice": each_row(lambda row: bytes(row[at - at % 2] for at in range(len(row)))),
    "zero in one generation": lambda number, message, keys: bytes(len(keys)) if number == 140 else keys,
}


@pytest.mark.parametrize(
    ("spoiling", "construction"),
    [*((spoiling, "1") for spoiling in SPOILED_KEYS), *((spoiling, "universal") for spoiling in [*SPOILED_KEYS][:5])],
)
def test_spoiled_keys_are_broken(spoiling, construction, tmp_path):
    generations = rekeyed(paper(construction), honest(construction), SPOILED_KEYS[spoiling])
    result = attack(tmp_path, generations, construction=construction)
    assert (result.verdict, result.leaked, result.summary()["predicted"]) == ("broken", 1, 0)
    assert "key" in result.reasons[0]


@pytest.mark.parametrize("construction", ["1", "universal"])
def test_the_same_messages_under_other_good_keys_are_secure(construction, tmp_path):
    rng = random.Random(1)
    generations = rekeyed(paper(construction), honest(construction), lambda _, __, keys: rng.randbytes(len(keys)))
    result = attack(tmp_path, generations, construction=construction)
    assert (result.verdict, result.leaked, result.reasons) == ("secure", 0, [])


def test_the_real_sources_keys_are_sound(tmp_path):
    assert attack(tmp_path, honest(), ["e1", "e2"]).verdict == "secure"


def test_keys_that_come_again_after_a_restart_are_broken_however_little_is_remembered(tmp_path, monkeypatch):
    monkeypatch.setattr(key_tests, "MOST_REMEMBERED", 64)
    runs = [rekeyed(paper(), honest(run=run), lambda n, *_: NOISE[n * 2 * ROW :][: 2 * ROW]) for run in (0, 1)]
    assert attack(tmp_path, runs[0]).verdict == "secure"
    assert "a stretch of a key is used twice" in attack(tmp_path, runs[0] + runs[1]).reasons


@pytest.mark.parametrize("order", [2, 3, 5, 16, 131, 243, 256, 257, 1024, 40009, 65536])
def test_honest_keys_raise_no_alarm_and_zeros_do_in_any_field(order, tmp_path, monkeypatch):
    made = plan("butterfly", field=order, construction="universal")

    def verdict():
        generations = source_frames(made, (1, 1), 60, mtu=600, content=bytes)
        return attack_captures(made, save(tmp_path, by_edge(made, generations)), ["e1"]).verdict

    assert verdict() == "secure"
    monkeypatch.setattr("slnc.node_agent.roles.source.fresh_keys", lambda _, *shape: np.zeros(shape, np.uint8))
    assert verdict() == "broken"


@pytest.mark.parametrize("port", [0, 3], ids=["on the tapped edge", "on a witness"])
def test_one_wrong_byte_is_not_this_plan(port, tmp_path):
    generations = [list(frames) for frames in honest()]
    frame = generations[120][port]
    generations[120][port] = frame[:-1] + bytes([frame[-1] ^ 1])
    result = attack(tmp_path, generations)
    assert result.verdict == "broken" and "not what this plan makes" in result.reasons[0]


def test_a_second_frame_for_one_generation_is_broken_unless_it_is_a_copy(tmp_path):
    assert attack(tmp_path, [*honest(), honest()[-1]]).verdict == "secure"
    other = rekeyed(paper(), honest()[-1:], lambda *_: NOISE[: 2 * ROW])
    assert attack(tmp_path, [*honest(), *other]).verdict == "broken"


def test_enough_edges_leak_and_the_message_is_read(tmp_path):
    result = attack(tmp_path, honest(), ["e1", "e2", "e3"])
    assert (result.verdict, result.leaked, len(result.packets())) == ("leaks", 1, 200)


@pytest.mark.parametrize(
    ("seen", "verdict"),
    [
        (lambda number: False, "unchecked"),
        (lambda number: number < 170, "unchecked"),
        (lambda number: number % 2, "unchecked"),
        (lambda number: number % 10, "secure"),
    ],
    ids=["never", "not at the end", "half", "with scattered losses"],
)
def test_keys_that_were_not_seen_are_not_called_sound(seen, verdict, tmp_path):
    frames = by_edge(paper(), honest())
    for witness in ("e2", "e3", "e4"):
        frames[witness] = [frame for number, frame in enumerate(frames[witness]) if seen(number)]
    result = attack_captures(paper(), save(tmp_path, frames), ["e1"])
    assert result.verdict == verdict
    assert result.summary()["unchecked_generations"] == sum(not seen(number) for number in range(200))


def test_frames_that_the_tap_missed_leave_the_leak_unknown(tmp_path):
    frames = by_edge(paper(), honest())
    frames["e1"][50:53] = [frame[:96] for frame in frames["e1"][50:53]]  # as a snap length cuts them
    result = attack_captures(paper(), save(tmp_path, frames), ["e1"])
    assert (result.verdict, result.leaked, result.summary()["missed_frames"]) == ("unchecked", None, 3)
    assert "missed 3 frames" in result.reasons[0]


def test_a_capture_that_lacks_its_edges_frames_does_not_clear_edges_that_could_leak(tmp_path):
    frames = by_edge(paper(), honest())
    frames["e1"], frames["e2"] = frames["e1"][:100], frames["e2"][100:]
    result = attack_captures(paper(), save(tmp_path, frames), ["e1", "e2", "e3"])
    assert (result.verdict, result.leaked) == ("unchecked", None)
    assert "captures lack the frames" in result.reasons[0]


def test_nor_does_one_that_ends_before_a_switch_to_an_open_mode(tmp_path):
    frames = by_edge(paper(), [*honest(), *source_frames(paper(), (3, 0), 50, run=1)])
    frames["e1"] = frames["e1"][:200]
    assert attack_captures(paper(), save(tmp_path, frames), ["e1"]).verdict == "unchecked"


def test_a_mode_whose_keys_were_never_seen_is_not_cleared_by_another():
    code, tapped = code_format(paper(), 228), Target(["e1"], [])
    analyser = Analyser(paper(), code, tapped, ["e2", "e3", "e4"], Limits(2**24, 0), began=(1, 0))
    before, after = by_edge(paper(), honest()), by_edge(paper(), source_frames(paper(), (2, 1), 50, run=1))
    for port, frames in [(0, before["e1"]), *enumerate(after.values())]:
        saved_captures._hear(analyser, port, frames, code.wire)
    modes = analyser.finish().summary["modes"]
    assert [(mode["rate"], mode["level"], mode["verdict"]) for mode in modes] == [(2, 1, "secure")]


def test_a_leak_at_the_very_end_is_found_in_a_fraction_of_the_captures_size(tmp_path, monkeypatch):
    monkeypatch.setattr(saved_captures, "_LIMITS", Limits(waiting_bytes=2**21, recovered_bytes=2**10))
    monkeypatch.setattr(saved_captures, "_FRAMES_A_STEP", 32)
    monkeypatch.setattr(key_tests, "MOST_REMEMBERED", 2**10)
    frames = by_edge(paper(), source_frames(paper(), (1, 1), 8000, mtu=1500))
    frames["e2"] = frames["e2"][-1:]
    save(tmp_path, frames)
    tracemalloc.start()
    try:
        result = attack_captures(paper(), tmp_path, ["e1", "e2"])
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert (result.verdict, len(result.packets())) == ("leaks", 1)
    assert peak < sum(path.stat().st_size for path in tmp_path.iterdir()) / 1.5


def test_the_command_exits_with_1_on_broken_keys(cli, tmp_path):
    save_plan(paper(), "plan.json")
    save(tmp_path, by_edge(paper(), rekeyed(paper(), honest(), SPOILED_KEYS["all zero"])))
    outcome = cli.here("tap", "e1", "--pcap-dir", ".", "--plan", "plan.json", "--json")
    assert outcome.status == 1 and json.loads(outcome.out)["verdict"] == "broken"
    assert "Verdict: broken: " in cli.here("tap", "e1", "--pcap-dir", ".", "--plan", "plan.json").out


def test_captures_of_version_1_still_open():
    folder = DATA / "captures-v1"
    one, two = (attack_captures(folder / "plan.json", folder, edges) for edges in (["e7"], ["e1", "e2"]))
    assert (one.verdict, one.leaked, two.verdict, two.leaked) == ("secure", 0, "leaks", 1)
    assert two.file_excerpt.startswith(b"attack at dawn")
