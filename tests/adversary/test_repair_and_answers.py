"""A tap uses repair frames as an attacker would, and hears the reverse path."""

import functools
import random

import numpy as np
import oracle
import pytest
from recordings import answer_frames, by_edge, save, source_frames

from slnc.controller import attack_captures, plan
from slnc.controller.emulation.framing import code_format
from slnc.node_agent.roles.fec import FecEncoder

paper = functools.cache(functools.partial(plan, "paper"))
ANSWERS = [b"answer %3d" % number + bytes(140) for number in range(40)]
ROUTES_OF_T1 = [["e1"], ["e2", "e5"], ["e3", "e7", "e9", "e10"]]


def with_repair(frames):
    encoder = FecEncoder(code_format(paper(), 228, emulation=1).wire, 25)
    rows = np.frombuffer(b"".join(frames), np.uint8).reshape(len(frames), -1)
    return [frame.tobytes() for part in (*encoder.add(rows, 0), *encoder.close()) for frame in part]


@pytest.fixture
def frames():
    """Mode (1, 1), with repair on every edge of the source."""
    return {edge: with_repair(each) for edge, each in by_edge(paper(), source_frames(paper(), (1, 1), 4)).items()}


def test_one_edge_with_its_repair_frames_is_secure(frames, tmp_path):
    result = attack_captures(paper(), save(tmp_path, frames), ["e1"])
    assert (result.verdict, result.summary()["repair_frames"]) == ("secure", 5)


def test_a_leak_that_only_the_repair_frames_give_is_found(frames, tmp_path):
    frames["e2"] = frames["e2"][4:]
    result = attack_captures(paper(), save(tmp_path, frames), ["e1", "e2"])
    assert (result.verdict, len(result.packets()), result.summary()["rebuilt_frames"]) == ("leaks", 4, 4)


def test_repair_frames_too_few_to_rebuild_anything_leave_the_verdict_open(frames, tmp_path):
    frames["e2"] = frames["e2"][4:6]
    result = attack_captures(paper(), save(tmp_path, frames), ["e1", "e2"])
    assert result.verdict == "unchecked" and "repair frames told of" in " ".join(result.reasons)


def test_a_repair_frame_that_carries_anything_else_is_broken(frames, tmp_path):
    frames["e1"][-1] = frames["e1"][-1][:42] + frames["e2"][0][42:]
    result = attack_captures(paper(), save(tmp_path, frames), ["e1"])
    assert (result.verdict, result.reasons) == ("broken", ["an edge's repair frames are not made from its own frames"])


def attack_answers(folder, shares, edges, routes=ROUTES_OF_T1):
    save(folder, {f"e{number}": [] for number in range(1, 12)})
    (folder / "back").mkdir(exist_ok=True)
    save(folder / "back", {edge: frames for route, frames in zip(routes, shares, strict=True) for edge in route})
    return attack_captures(paper(), folder, edges)


@pytest.mark.parametrize(
    ("edges", "leaked"), [(["e9"], 0), (["e1", "e5"], 0), (["e1", "e7", "e10"], 0), (["e1", "e5", "e9"], 1)]
)
def test_answers_leak_only_to_a_tap_on_every_route(edges, leaked, tmp_path):
    result = attack_answers(tmp_path, answer_frames(paper(), 0, ANSWERS), edges)
    assert (result.verdict, result.leaked, result.modes) == ("leaks" if leaked else "secure", leaked, [])
    assert [(row["sink"], row["level"], row["generations"]) for row in result.way_back] == [("t1", 2, 40)]
    assert list(map(bytes, result.packets())) == ANSWERS * leaked


def test_answers_under_bad_keys_are_broken(tmp_path):
    first, second, last = answer_frames(paper(), 0, ANSWERS)
    key = random.Random(0).randbytes(200)
    last = [b[:42] + oracle.combine([1, 1, 1], [a[42:], b[42:], key]) for a, b in zip(first, last, strict=True)]
    first = [frame[:42] + key for frame in first]
    assert attack_answers(tmp_path, [first, second, last], ["e9"]).verdict == "broken"


def test_a_share_that_strays_from_its_route_is_broken(tmp_path):
    routes = [["e1", "e6"], *ROUTES_OF_T1[1:]]
    result = attack_answers(tmp_path, answer_frames(paper(), 0, ANSWERS), ["e6"], routes)
    assert result.verdict == "broken" and "not on its own route" in result.reasons[0]
