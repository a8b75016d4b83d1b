"""An eavesdropper's recorder: copies slnc frames off a host's interfaces until its input closes.

It sees an edge as a wire would, before any loss rule, and shares nothing with the agent beside it.
"""

import json
import select
import sys
from collections import Counter
from pathlib import Path

from .lifetime import end_with_parent
from .ports import ETH_P_ALL, Doorbell, Receiver
from .recording import ETHERNET, PcapFile
from .wire import ETHERNET_BYTES, ETHERTYPE

BYTES_PER_MODE = 2**25  # on each edge; a busy one would fill the disk within a minute
_RING_BYTES = 2**23
_LAST_BATCHES = 32  # read after the order to stop, to empty the ring


def main() -> None:
    end_with_parent()
    config = json.loads(sys.argv[1])
    paths, frame_bytes = config["paths"], config["frame_bytes"]
    room = len(paths) * _RING_BYTES // frame_bytes
    receiver = Receiver(list(paths), frame_bytes, room // 4, room, ETH_P_ALL)
    doorbell = Doorbell(receiver.fileno())
    files = [PcapFile(Path(path), ETHERNET) for path in paths.values()]
    kept: Counter[tuple[int, bytes]] = Counter()
    print(flush=True)
    last_batches = _LAST_BATCHES
    while last_batches:
        doorbell.arm()
        closing = 0 in select.select([0, doorbell], [], [], 0 if receiver.has(1) else None)[0]
        last_batches -= closing
        if (frames := receiver.receive()) is None:
            if closing:
                return
            continue
        for port, file in enumerate(files):
            wanted = []
            for frame in frames.of_port(port):
                budget = port, frame[ETHERNET_BYTES + 2 : ETHERNET_BYTES + 4]
                if int.from_bytes(frame[12:14]) == ETHERTYPE and kept[budget] < BYTES_PER_MODE:
                    kept[budget] += len(frame)
                    wanted.append(frame)
            file.write(wanted)


if __name__ == "__main__":
    main()
