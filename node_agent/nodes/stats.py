"""What a node counts for `status`. All parts of a node share one `Stats`."""

from collections import Counter
from collections.abc import Callable

from slnc.algebra import acceleration
from slnc.node_agent.nodes.host import Host
from slnc.node_agent.protocol.messages import NodeStats
from slnc.node_agent.protocol.wire import CodeFormat
from slnc.node_agent.storage.pcap import EdgeCapture


class Stats:
    """The attributes become the fields of `NodeStats`."""

    def __init__(self, code: CodeFormat, host: Host) -> None:
        self._host = host
        self.counters: Counter[str] = Counter(frames_in=0)
        self.dropped: Counter[str] = Counter()
        self.arrived: list[int] = []
        self.captures: list[EdgeCapture] = []
        self._problem: str | None = None
        self._arithmetic = acceleration.paths()[0] if code.symbols.are_plain_bytes else "numpy"

    def store(self, write: Callable[..., None], *arguments: object) -> bool:
        """Write to disk. A failure is counted and reported, and the coding goes on."""
        try:
            write(*arguments)
        except OSError as error:
            self.dropped["disk_write"] += 1
            self._problem = f"cannot write its files: {error.strerror}"
            return False
        return True

    def close_captures(self) -> None:
        for capture in self.captures:
            capture.close()

    def report(self, **gauges: int) -> NodeStats:
        self.counters["busy_ms"] = round(1000 * self._host.busy_seconds())
        return NodeStats(
            counters=dict(self.counters),
            dropped=dict(+self.dropped),
            gauges=gauges,
            problem=self._problem,
            arithmetic=self._arithmetic,
            arrived=self.arrived,
            captures_with_gaps=[str(capture.path) for capture in self.captures if not capture.is_complete],
        )
