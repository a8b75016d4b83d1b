"""A live tap: a recorder on each tapped edge's far end, and the attack on what they recorded."""

import contextlib
import json
import os
import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Sequence
from typing import Self

from ..core.plan import Plan
from ..errors import EmulationError, InputError
from .attack import Attack, attack_captures
from .client import Client
from .processes import inside, module_command, own_environment
from .settings import capture_path


class Tap:
    """Starting the recorders takes a moment; `listen` then takes none. `result` is set once it has stopped."""

    result: Attack

    def __init__(self, client: Client, plan: Plan, edges: Sequence[str]) -> None:
        if not edges or not all(isinstance(edge, str) for edge in edges):
            raise InputError(f'a tap takes edge ids one by one, as in tap("e1", "e9"), not {edges!r}')
        found = client.call("edges", edges=list(edges))
        self._plan, self._edges = plan, [edge["id"] for edge in found["edges"]]
        self._recorders: list[subprocess.Popen[bytes]] = []
        with contextlib.ExitStack() as cleanup:
            self._folder = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="slnc-tap-"))
            by_host: defaultdict[str, dict[str, str]] = defaultdict(dict)
            for edge in found["edges"]:
                by_host[edge["head"]][edge["interfaces"][1]] = str(capture_path(self._folder, edge["id"]))
            pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
            for node, paths in by_host.items():
                command = inside(client.call("host", node=node)["pid"], module_command("slnc.node_agent.capture"))
                command.append(json.dumps({"paths": paths, "frame_bytes": found["frame_bytes"]}))
                recorder = subprocess.Popen(command, env=own_environment(), start_new_session=True, **pipes)  # type: ignore[call-overload]
                self._recorders.append(cleanup.enter_context(recorder))
            for recorder in self._recorders:
                if not (recorder.stdout and recorder.stdout.readline()):
                    self.stop_recording()
            self._cleanup = cleanup.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        with self._cleanup:
            if failure is None:
                self.stop()

    def listen(self) -> Self:
        for recorder in self._recorders:
            assert recorder.stdin
            os.write(recorder.stdin.fileno(), b"\n")
        return self

    def stop_recording(self) -> None:
        while self._recorders:
            recorder = self._recorders.pop()
            errors = recorder.communicate()[1].decode(errors="replace").strip().splitlines()
            if errors:
                raise EmulationError(f"the tap could not record ({errors[-1]}); check the space in {self._folder}")

    def stop(self) -> Attack:
        if not hasattr(self, "result"):
            with self._cleanup:
                self.stop_recording()
                self.result = attack_captures(self._plan, self._folder, self._edges)
        return self.result
