"""An eavesdropper's recorder: copies slnc frames off a host's interfaces, from a byte of input to its end.

It sees an edge as a wire would, before any loss rule, and shares nothing with the agent beside it.
"""

import json
import os
import select
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from .ports import ETH_P_ALL, Doorbell, Receiver
from .process import end_with_parent
from .recording import ETHERNET, PcapFile
from .ring import spare_frames
from .wire import ETHERNET_BYTES, ETHERTYPE

BYTES_PER_MODE = 2**25  # on each edge; a busy one would fill the disk within a minute
_RING_BYTES = 2**24
_LAST_ROUNDS = 8  # read after the order to stop, to empty the ring


def main() -> None:
    end_with_parent()
    config = json.loads(sys.argv[1])
    paths, frame_bytes = config["paths"], config["frame_bytes"]
    receivers = [Receiver(name, frame_bytes, _RING_BYTES // frame_bytes, ETH_P_ALL) for name in paths]
    doorbell = Doorbell([receiver.fileno() for receiver in receivers])
    files = [PcapFile(Path(path), ETHERNET) for path in paths.values()]
    kept = [Counter[bytes]() for _ in files]
    print(flush=True)
    recording, last_rounds = False, _LAST_ROUNDS
    while last_rounds:
        doorbell.arm()
        wait = 0 if any(receiver.has(1) for receiver in receivers) else None
        if 0 in select.select([0, doorbell.fileno()], [], [], wait)[0]:
            order = os.read(0, 1)
            recording, last_rounds = recording or bool(order), last_rounds - (not order)
        for receiver, file, kept_by_mode in zip(receivers, files, kept, strict=True):
            if (received := receiver.receive(spare_frames(receiver.kept))) and recording:
                file.write(_within_budget(received.as_bytes(), kept_by_mode))
            receiver.release(receiver.count)


def _within_budget(frames: list[bytes], kept_by_mode: Counter[bytes]) -> Iterator[bytes]:
    for frame in frames:
        mode = frame[ETHERNET_BYTES + 2 : ETHERNET_BYTES + 4]
        if int.from_bytes(frame[12:14]) == ETHERTYPE and kept_by_mode[mode] < BYTES_PER_MODE:
            kept_by_mode[mode] += len(frame)
            yield frame


if __name__ == "__main__":
    main()
