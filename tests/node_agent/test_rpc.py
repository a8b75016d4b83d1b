"""How requests, replies and errors travel."""

import itertools
import socket

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from slnc.controller import Mode
from slnc.node_agent.protocol import messages, rpc

SWITCH = messages.Switch(messages.Precoding(Mode(np.int64(1), 0), [[1]]), paused=False, deadline=0.0)
ERRORS = rpc.Errors(expected=(LookupError,), bad_request=TypeError, bug=RuntimeError)


@given(st.lists(st.tuples(st.text("aé\udcff"), st.binary()), max_size=4), st.lists(st.integers(0, 400)))
def test_requests_arrive_whole_however_the_stream_is_cut_and_whatever_a_login_prints(contents, cuts):
    sent = [(messages.OpenFile(1, messages.FileVersion(path, 2, 3), None), attached) for path, attached in contents]
    stream = b"Welcome!\n" + rpc.GREETING + b"".join(rpc.encode(rpc.Kind.REQUEST, 7, *each) for each in sent)
    pieces = [stream[start:stop] for start, stop in itertools.pairwise([0, *sorted(cuts), None])]
    reader = rpc.PacketReader(awaits_greeting=True)
    packets = [packet for piece in pieces for packet in reader.feed(piece)]
    assert [(packet.value(messages.SourceRequest), packet.attachment) for packet in packets] == sent


def call(request, handler, requests=messages.SourceRequest, progress=None):
    ours, theirs = socket.socketpair()
    with ours, theirs:
        client = rpc.BlockingClient(ours, ERRORS)
        client.begin(request, b"there")
        rpc.BlockingServer(requests, handler, theirs.fileno(), ERRORS).serve()
        return client.finish(request, progress)


def test_a_reply_comes_with_its_attachment_after_the_progress():
    def handler(request, given):
        given.progress("working", 1, 2)
        return rpc.Attached(request == SWITCH, given.attachment + b" and back")

    told = []
    assert call(SWITCH, handler, progress=lambda *report: told.append(report)) == (True, b"there and back")
    assert told == [("working", 1, 2)]


def test_a_request_or_a_reply_of_the_wrong_kind_is_refused_at_the_boundary():
    for relays_or_sinks in (messages.RelayRequest, messages.SinkRequest):
        with pytest.raises(TypeError, match="wrong type"):
            call(SWITCH, lambda *_: pytest.fail("a relay or a sink was handed a switch"), relays_or_sinks)
    with pytest.raises(rpc.ProtocolError):
        call(SWITCH, lambda *_: "yes")
    with pytest.raises(rpc.ProtocolError, match="limited to 20 bytes"):
        list(rpc.PacketReader(20).feed(rpc.encode(rpc.Kind.REQUEST, 1, SWITCH)))


@pytest.mark.parametrize(
    ("raised", "arrives_as", "message"),
    [
        (IndexError("no such port"), LookupError, "^no such port$"),
        (OSError(28, "No space left on device"), OSError, "^No space left on device$"),
        (ValueError("oops"), RuntimeError, "slnc has a bug: ValueError"),
    ],
)
def test_an_expected_error_arrives_as_itself_and_any_other_as_a_bug(raised, arrives_as, message, capsys):
    def handler(*_):
        raise raised

    with pytest.raises(arrives_as, match=message):
        call(SWITCH, handler)
    assert ("Traceback" in capsys.readouterr().err) == (arrives_as is RuntimeError)
