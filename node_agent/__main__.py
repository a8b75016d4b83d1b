"""An agent: reads its configuration from the first line of standard input, then serves orders."""

import contextlib
import json
import os
import sys

from .process import answer_promptly, end_with_parent, work_in_batches
from .relay_service import RelayService
from .service import tell
from .sink_service import SinkService
from .source_service import SourceService

_SERVICES = {"source": SourceService, "relay": RelayService, "sink": SinkService}


def main() -> None:
    end_with_parent()
    # The controller sends nothing more until this is answered, so the buffer swallows no order.
    line = sys.stdin.buffer.readline()
    if not line.endswith(b"\n"):
        return
    config = json.loads(line)
    try:
        service = _SERVICES[config["role"]](config)
    except OSError as error:
        tell({"id": config["id"], "result": str(error)})
        return
    if config["role"] == "source":
        answer_promptly()
    else:
        work_in_batches()
    try:
        tell({"id": config["id"], "result": None})
        service.run()
    finally:
        service.finish()


if __name__ == "__main__":
    with contextlib.suppress(BrokenPipeError):
        main()
    os._exit(0)  # there may be nobody left to flush standard output to
