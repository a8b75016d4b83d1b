"""The link model and the programs' queue, against their definitions."""

from collections import Counter

import numpy as np
import pytest

from slnc.controller import Mode
from slnc.node_agent.protocol.messages import LinkParameters
from slnc.node_agent.protocol.wire import Wire
from slnc.node_agent.roles.backlog import Arrival, ProgramQueue
from slnc.node_agent.roles.link_model import LinkModel, delay_of, delays


def frames(count, emulation=1):
    headers = Wire(plan=1, emulation=emulation, capacity=3, payload_bytes=16).headers(Mode(2, 1), 0, range(count))
    return np.hstack([headers, np.zeros((count, 16), np.uint8)])


def link(dropped=None, **settings):
    model = LinkModel(Counter() if dropped is None else dropped)
    model.configure(LinkParameters(**settings), now=0)
    return model


def arrive(on_the_wire):
    return (on_the_wire[:, :6] == 255).all(axis=1)


def test_loss_has_its_rate_is_counted_and_is_independent_from_frame_to_frame():
    dropped, sent = Counter(), frames(200_000)
    lost = ~arrive(link(dropped, loss=5).transmit(sent, 0))
    assert lost.mean() == pytest.approx(0.05, rel=0.04) and dropped["loss"] == lost.sum()
    assert (lost[1:] & lost[:-1]).mean() == pytest.approx(0.05**2, rel=0.2)
    assert arrive(sent).all()  # other edges may carry the same array
    assert not arrive(link(loss=100).transmit(sent, 0)).any()


def test_bursts_have_the_chains_mean_loss_and_length():
    survivors = np.flatnonzero(arrive(link(gemodel=(1.25, 25, 100, 0)).transmit(frames(200_000), 0)))
    bursts = np.diff(survivors)[np.diff(survivors) > 1] - 1
    assert 1 - len(survivors) / 200_000 == pytest.approx(1.25 / 26.25, rel=0.06)
    assert bursts.mean() == pytest.approx(100 / 25, rel=0.06)


def test_jitter_is_spread_evenly_around_the_delay():
    milliseconds = 1000 * delays(frames(20_000), LinkParameters(delay=0.02, jitter=0.005))
    assert np.percentile(milliseconds, [0, 25, 50, 75, 100]) == pytest.approx([15, 17.5, 20, 22.5, 25], abs=0.15)


def test_noise_is_uniform_and_leaves_headers_alone():
    sent = frames(20_000)
    jammed = link(corrupt=50).transmit(sent, 0)
    hit = jammed[:, 42:].any(axis=1)
    assert hit.mean() == pytest.approx(0.5, abs=0.02) and (jammed[:, :42] == sent[:, :42]).all()
    assert np.bincount(jammed[hit, 42:].ravel()) == pytest.approx(hit.sum() * 16 / 256, rel=0.2)


def test_the_seed_settles_each_frames_fate_however_frames_are_batched_and_in_any_emulation():
    def fates(seed, batches, emulation):
        settings = {"seed": seed, "loss": 10, "gemodel": (5, 30, 100, 0), "corrupt": 20, "delay": 1, "jitter": 1}
        model, sent = link(**settings), frames(3000, emulation)
        on_the_wire = np.vstack([model.transmit(batch, 0) for batch in np.array_split(sent, batches)])
        return [
            each.tolist()
            for each in (arrive(on_the_wire), on_the_wire[:, 42:], delays(sent, LinkParameters(**settings)))
        ]

    assert fates(seed=7, batches=1, emulation=1) == fates(seed=7, batches=700, emulation=2)
    assert all(one != other for one, other in zip(fates(7, 1, 1), fates(8, 1, 1), strict=True))


@pytest.mark.parametrize("seed", [0, 7, -3, 2**70 + 1])
def test_a_lone_frame_meets_exactly_the_fate_that_it_would_in_a_batch(seed):
    settings = {"seed": seed, "loss": 10, "gemodel": (5, 30, 90, 2), "corrupt": 20, "delay": 1, "jitter": 0.3}
    headers = Wire(1, 1, 3, 16).headers(Mode(1, 2), 2**31 + 5, range(2**40, 2**40 + 500), kind=3)
    sent = np.vstack([frames(500), np.hstack([headers, np.zeros((500, 16), np.uint8)])])
    dropped_together, dropped_alone = Counter(), Counter()
    together, model = link(dropped_together, **settings).transmit(sent, 0), link(dropped_alone, **settings)
    assert (np.vstack([model.transmit(frame[None], 0) for frame in sent]) == together).all()
    assert dropped_alone == dropped_together
    parameters = LinkParameters(**settings)
    assert [delay_of(frame.data, parameters) for frame in sent] == delays(sent, parameters).tolist()


@pytest.mark.parametrize("count", [1, 5])
def test_frames_that_are_left_alone_are_not_copied(count):
    sent = frames(count)
    assert link(loss=1e-9, corrupt=1e-9).transmit(sent, 0) is sent


def test_a_queue_holds_so_many_frames_beyond_the_burst_and_empties_at_the_links_speed():
    dropped = Counter()
    model = link(dropped, frames_a_second=100, queue=10)
    assert len(model.transmit(frames(50), now=1)) == 2 + 10
    assert len(model.transmit(frames(50), now=1.055)) == 5
    assert dropped["queue_full"] == 100 - 17
    assert len(link(frames_a_second=100).transmit(frames(5000), now=1)) == 5000


def test_programs_packets_leave_in_order_or_are_dropped_after_a_tenth_of_a_second():
    queue, packets = ProgramQueue(), [bytes([number]) * 94 for number in range(10)]
    queue.add(Arrival(packets[:6], "first", time=0))
    queue.add(Arrival(packets[6:], "second", time=0.05))
    assert list(queue.drop_overdue(now=0.09)) == []
    assert list(queue.take(most_bytes=150)) == [(packets[:2], "first", 0)]
    assert list(queue.drop_overdue(now=0.11)) == [(packets[2:6], "first", 0)]
    assert queue.size == 4 * 94
    assert list(queue.take(most_bytes=10_000)) == [(packets[6:], "second", 0.05)] and queue.size == 0
