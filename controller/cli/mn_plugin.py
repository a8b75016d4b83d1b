"""What `mn --custom $(slnc mn-custom)` loads. It imports nothing of slnc, since `mn` may be on another Python.

It must never let an exception reach `mn`, which would answer by cleaning up the whole machine.
"""

import functools
import json
import os
import select
import shlex
import subprocess
import sys
from typing import Any

import mininet.clean
import mininet.cli
import mininet.net
import mininet.topo

_COMMANDS = ("status", "send", "replay", "exec", "tap")
_ANSWER_SECONDS, _END_SECONDS = 1800, 60  # the first covers planning, and a test of every mode


class _Bridge:
    """The process, on slnc's own Python, that plans and then holds the emulation. See mn_bridge.py."""

    python = ""
    current: "_Bridge | None" = None

    def __init__(self, words: list[str]) -> None:
        command = [self.python, "-P", "-m", "slnc.controller.cli.mn_bridge", *words]
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, start_new_session=True)
        self.net: Any = None
        _Bridge.current = self

    def ask(self, order: object) -> Any:
        """The bridge has printed its own error by the time it ends."""
        assert self._process.stdin and self._process.stdout
        if order is not None:
            print(json.dumps(order), file=self._process.stdin, flush=True)
        answered = select.poll()
        answered.register(self._process.stdout, select.POLLIN)
        if not answered.poll(1000 * _ANSWER_SECONDS):
            print(f"slnc: no answer in {_ANSWER_SECONDS} s; try the same with `slnc up`", file=sys.stderr)
            self._process.kill()
        if answer := self._process.stdout.readline():
            return json.loads(answer)
        self.close()
        self.exit(self._process.returncode or 1)

    def close(self) -> None:
        if self._process.returncode is None:
            try:
                self._process.communicate(timeout=_END_SECONDS)
            except subprocess.TimeoutExpired:
                self._process.kill()
                self._process.wait()

    def exit(self, status: int) -> None:
        self.close()
        if self.net is not None:
            self.net.stop()
        sys.exit(status)


def _topo(*spelling: object, **options: object) -> Any:
    """slnc,TOPOLOGY[,source=NODE][,sink=NODE+NODE][,rate=W]... with any option of `slnc up`."""
    settings = json.dumps({key: str(value) for key, value in options.items()})
    layout = _Bridge([",".join(map(str, spelling)) or "paper", settings]).ask(None)
    os.environ["SLNC_NAME"] = layout["name"]
    mininet.net.Mininet.inited = True  # or it would rewrite the machine's sysctls
    if os.geteuid() != 0:
        sys.exit("slnc: mn needs root; use sudo, or `unshare -Urnm mn ...`")
    topo = mininet.topo.Topo()
    for host in layout["hosts"]:
        topo.addHost(host)
    for tail, head in layout["links"]:
        topo.addLink(head, tail)
    return topo


class _Mininet(mininet.net.Mininet):  # type: ignore[misc]
    def __init__(self, *arguments: Any, **options: Any) -> None:
        if _Bridge.current:
            options["controller"] = None
        super().__init__(*arguments, **options)

    def start(self) -> None:
        super().start()
        if (bridge := _Bridge.current) and bridge.net is None:
            bridge.net = self
            ends = [[(end.node.name, end.name) for end in (link.intf1, link.intf2)] for link in self.links]
            bridge.ask({"hosts": {host.name: host.pid for host in self.hosts}, "links": ends})

    def stop(self) -> None:
        if bridge := _Bridge.current:
            bridge.net = None
            bridge.close()
        super().stop()


class _CLI(mininet.cli.CLI):  # type: ignore[misc]
    def do_slnc(self, line: str) -> None:
        """Run any slnc command, such as: slnc --help"""
        try:
            subprocess.run([_Bridge.python, "-P", "-m", "slnc.controller.cli", *shlex.split(line)], check=False)
        except ValueError as error:
            print(f"slnc: {error}; check the quotes", file=sys.stderr)

    def do_switch(self, line: str) -> None:
        """Change the mode: switch --rate 1 --level 2, or just: switch 1 2"""
        if _Bridge.current:
            self.do_slnc(f"switch {line}")
        else:
            super().do_switch(line)

    def do_link(self, line: str) -> None:
        """Impair an edge: link e5 --loss 5, link e5 down. Or Mininet's own: link v1 t1 down"""
        words = line.split()
        if not _Bridge.current or (len(words) > 1 and all(word in self.mn for word in words[:2])):
            super().do_link(line)
        else:
            self.do_slnc(f"link {line}")


def _test(net: Any) -> None:
    if (bridge := _Bridge.current) is None:
        net.stop()
        sys.exit("slnc: --test slnc needs --topo slnc,TOPOLOGY")
    if not bridge.ask("test"):
        bridge.exit(1)


def _cleanup() -> None:
    if bridge := _Bridge.current:
        bridge.exit(1)
    mininet.clean.cleanup()


def customs(python: str) -> dict[str, Any]:
    """The names that replace or extend `mn`'s own."""
    _Bridge.python = python
    for command in _COMMANDS:
        run = functools.partialmethod(lambda cli, name, line: cli.do_slnc(f"{name} {line}"), command)
        setattr(_CLI, f"do_{command}", run)
        setattr(_CLI, f"help_{command}", functools.partialmethod(_CLI.do_slnc, f"{command} --help"))
    return {"topos": {"slnc": _topo}, "tests": {"slnc": _test}, "Mininet": _Mininet, "CLI": _CLI, "cleanup": _cleanup}
