"""How requests, replies and errors travel."""

import asyncio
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


async def connected(handler):
    """A client and a server on one loop, as the controller has them."""
    loop, (ours, theirs) = asyncio.get_running_loop(), socket.socketpair()
    server = rpc.BlockingServer(messages.SourceRequest, handler, theirs.fileno(), ERRORS)

    def serve():
        try:
            server.serve()
        except EOFError:
            loop.remove_reader(theirs)
            theirs.close()

    loop.add_reader(theirs, serve)
    closed = asyncio.Event()
    _, client = await loop.create_unix_connection(lambda: rpc.AsyncClient(closed.set, ERRORS), sock=ours)
    return client, server, closed


def test_slow_calls_are_answered_out_of_order_with_their_own_replies_and_errors():
    async def slowly(request, given):
        given.progress("working", 0, 1)
        await asyncio.sleep(request.stream / 100)
        if request.stream == 2:
            raise IndexError("no such stream")
        return request.stream == 1

    async def three_calls():
        client, *_ = await connected(slowly)
        calls = (client.call(messages.CloseFile(stream)) for stream in (3, 2, 1))
        return await asyncio.gather(*calls, return_exceptions=True)

    third, second, first = asyncio.run(three_calls())
    assert (first, repr(second), third) == (True, "LookupError('no such stream')", False)


def test_notifications_go_both_ways_and_are_not_answered():
    async def exchange():
        heard, told = [], []
        client, server, _ = await connected(lambda request, _: heard.append(request) or True)
        client.on_notification = lambda packet: told.append(packet.value(str))
        client.notify(messages.CloseFile(1))
        server.notify("news")
        await client.call(messages.CloseFile(2))
        return [request.stream for request in heard], told

    assert asyncio.run(exchange()) == ([1, 2], ["news"])


def test_a_call_that_is_never_answered_ends_with_the_connection_and_later_ones_at_once():
    async def hang_up():
        heard = []
        client, server, closed = await connected(lambda request, _: heard.append(request) or asyncio.sleep(60))
        with pytest.raises(TimeoutError):
            await client.call(messages.CloseFile(1), timeout=0.01)
        waiting = asyncio.create_task(client.call(messages.CloseFile(2)))
        while len(heard) < 2:
            await asyncio.sleep(0.001)
        for task in list(server.tasks):
            task.cancel()
        await asyncio.sleep(0.01)
        client.hang_up()
        client.hang_up()
        client.notify(messages.CloseFile(3))
        await closed.wait()
        for too_late in (waiting, client.call(messages.CloseFile(4))):
            with pytest.raises(EOFError):
                await too_late
        return [request.stream for request in heard]

    assert asyncio.run(hang_up()) == [1, 2]


def test_a_blocking_client_that_is_refused_hears_why_and_then_that_the_server_has_gone():
    ours, theirs = socket.socketpair()
    with ours:
        rpc.prepare(messages.SourceRequest)
        rpc.BlockingServer(messages.SourceRequest, print, theirs.fileno(), ERRORS).refuse("too slow")
        theirs.close()
        client = rpc.BlockingClient(ours, ERRORS)
        with pytest.raises(TypeError, match="too slow"):
            client.finish(SWITCH)
        with pytest.raises(EOFError):
            client.finish(SWITCH)
        with pytest.raises(EOFError):
            client.call(SWITCH)
