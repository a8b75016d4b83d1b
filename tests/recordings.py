"""Captures without an emulation: what the real source sends, or the same messages under keys of a test's choice."""

import random
from collections import defaultdict

import oracle
from scapy.utils import RawPcapWriter

from slnc.controller import Mode
from slnc.controller.emulation.daemon.supervisor import precoding
from slnc.controller.emulation.framing import code_format
from slnc.node_agent.protocol.acknowledgements import Acknowledgement
from slnc.node_agent.protocol.blocks import Records
from slnc.node_agent.protocol.wire import run_of_a_sink
from slnc.node_agent.roles.backlog import Precoder
from slnc.node_agent.roles.reverse_path import Splitter
from slnc.node_agent.roles.source import Source


def source_frames(plan, mode, generations, run=0, mtu=228, content=None):
    """For each generation, its frames on the source's edges. Each holds one packet, by default of noise."""
    code = code_format(plan, mtu, window=600, emulation=1)
    precoder = Precoder.of(code, precoding(plan, Mode(*mode)))
    source, content = Source(code, run, 1, precoder, paused=False), content or random.Random(run).randbytes
    source.accept(Records.of(147, [content(precoder.room - 6) for _ in range(generations)]), 0)
    sent = []
    while len(sent) < generations:
        sent += zip(*([frame.tobytes() for frame in batch.frames] for batch in source.poll(0)), strict=True)
        source.acknowledge([Acknowledgement(0, run, len(sent), False)])
    return sent


def answer_frames(plan, sink, packets, mtu=228):
    """For each share, the frames that the real splitter makes at this sink."""
    code = code_format(plan, mtu, emulation=1).reverse_path(600)
    shares = [[] for _ in range(plan.capacity)]
    for share, frames in Splitter(code, run_of_a_sink(sink, life=0), len(shares)).split(Records.of(147, packets), 0):
        shares[share] += [frame.tobytes() for frame in frames]
    return shares


def rekeyed(plan, generations, choose_keys):
    """By the oracle. `choose_keys(number, message, keys)` gives a generation's new keys, row after row."""
    code, changed = oracle.Code(plan.export()), []
    for number, frames in enumerate(generations):
        _, mode, payload = oracle.split_frame(frames[0])
        message, keys = oracle.source_inputs(code, mode, [frame[42:] for frame in frames])
        inputs, size = message + choose_keys(number, message, keys), len(payload) // code.stripes
        rows = [inputs[at : at + size] for at in range(0, len(inputs), size)]
        coded = b"".join(oracle.combine(column, rows) for column in zip(*code.precoders[mode], strict=True))
        changed.append([frame[:42] + coded[port * len(payload) :][: len(payload)] for port, frame in enumerate(frames)])
    return changed


def by_edge(plan, generations):
    """The source's edges alone."""
    network, frames = plan.code.network, defaultdict(list)
    for generation in generations:
        for edge, frame in zip(network.outgoing[network.source], generation, strict=True):
            frames[network.edges[edge].id].append(frame)
    return dict(frames)


def save(folder, frames_by_edge):
    for edge, frames in frames_by_edge.items():
        with RawPcapWriter(str(folder / f"{edge}.pcap"), linktype=1) as capture:
            capture.write_header(None)
            for frame in frames:
                capture.write_packet(frame)
    return folder
