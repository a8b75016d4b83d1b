"""How requests and replies travel."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from slnc.controller import Mode
from slnc.node_agent.protocol import messages, rpc


@given(st.lists(st.tuples(st.text("aé\udcff"), st.binary()), max_size=4), st.lists(st.integers(0, 400)))
def test_requests_arrive_whole_however_the_stream_is_cut(contents, cuts):
    sent = [(messages.OpenFile(1, messages.FileVersion(path, 2, 3), None), attached) for path, attached in contents]
    stream, reader = b"".join(rpc.encode(7, *each) for each in sent), rpc.ParcelReader()
    pieces = [stream[start:stop] for start, stop in itertools.pairwise([0, *sorted(cuts), None])]
    parcels = [parcel for piece in pieces for parcel in reader.feed(piece)]
    assert [(parcel.value(messages.SourceRequest), parcel.attachment) for parcel in parcels] == sent


def parcel_of(value):
    (parcel,) = rpc.ParcelReader().feed(rpc.encode(1, value))
    return parcel


def test_a_request_or_a_reply_of_the_wrong_kind_is_refused_at_the_boundary():
    rpc.prepare(messages.RelayRequest)
    switch = messages.Switch(messages.Precoding(Mode(np.int64(1), 0), [[1]]), paused=False, deadline=0.0)
    assert parcel_of(switch).value(messages.SourceRequest) == switch and parcel_of(True).reply_to(switch) is True
    for relays_or_sinks in (messages.RelayRequest, messages.SinkRequest):
        with pytest.raises(rpc.ProtocolError):
            parcel_of(switch).value(relays_or_sinks)
    with pytest.raises(rpc.ProtocolError):
        parcel_of("yes").reply_to(switch)
    with pytest.raises(rpc.ProtocolError, match="limited to 20 bytes"):
        list(rpc.ParcelReader(20).feed(rpc.encode(1, switch)))
