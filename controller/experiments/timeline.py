"""Plays a scenario's events on an emulation, each at its time."""

import contextlib
import json
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from slnc.controller.adversary.analyser import Target
from slnc.controller.adversary.tap import Tap
from slnc.controller.api import Emulation
from slnc.controller.errors import EmulationError, InputError
from slnc.controller.experiments.scenario import Event, Scenario
from slnc.controller.progress import Progress
from slnc.node_agent.storage.pcap import open_lines

VERSION = 1
_TAP_LEAD_SECONDS = 1.5  # for its listener to start
_LAST_FLUSH_SECONDS = 1.0
_SENDER_END_SECONDS = 2.0


class Timeline:
    """Whatever takes time runs beside the timeline: files, captures, and the start of a tap."""

    def __init__(self, scenario: Scenario, emulation: Emulation, folder: Path) -> None:
        self._scenario, self._emulation = scenario, emulation
        self._timeline, self._lock = open_lines(folder / "timeline.jsonl"), threading.Lock()
        self._tapper = ThreadPoolExecutor(1)
        self._tap_changes: list[Future[None]] = []
        self._tap: Tap | None = None
        self._prepared: list[Tap] = []
        self._senders: list[threading.Thread] = []
        self._started: float | None = None
        self._ended = self._is_closed = False

    def play(self, progress: Progress) -> None:
        scenario, completed = self._scenario, False
        events = [event for event in scenario.events if (event.at, event.action) != (0, "switch")]  # set already
        taps = [event for event in events if event.action == "tap" and event.value]
        events += [Event(tap.at - _TAP_LEAD_SECONDS, "prepare", tap.value) for tap in taps]
        events.sort(key=lambda event: event.at)
        try:
            # A tap from the start must not miss the first frames.
            while events and events[0].at <= 0 and events[0].action != "traffic":
                self._do(events.pop(0))
            for change in self._tap_changes:
                change.result()
            self._started = started = time.monotonic()
            self._log("start")
            for event in [*events, Event(scenario.seconds, "end", None)]:
                while (left := started + event.at - time.monotonic()) > 0:
                    progress("running", int((event.at - left) * 10), int(scenario.seconds * 10))
                    time.sleep(min(left, 0.1))
                self._do(event)
            completed = True
        finally:
            self._ended = True
            self._log("end", completed=completed)
            with contextlib.suppress(EmulationError):
                self._emulation.generate(0)
                self._emulation._flush_quietly(_LAST_FLUSH_SECONDS)  # the report says what was not delivered
            self._end_taps()

    def close(self) -> None:
        """Call it once the emulation is down, which is what ends a file that is still being sent."""
        for sender in self._senders:
            sender.join(_SENDER_END_SECONDS)
        with self._lock:
            self._is_closed = True
            self._timeline.close()

    def _do(self, event: Event) -> None:
        if event.action == "prepare":
            self._tap_changes.append(self._tapper.submit(self._prepare_tap, event.value))
        elif event.action == "tap":
            self._tap_changes.append(self._tapper.submit(self._move_tap, event))
        elif event.action == "traffic" and "mbit" not in event.value:
            self._senders.append(threading.Thread(target=self._send, args=[event], daemon=True))
            self._senders[-1].start()
        else:
            self._do_in_this_thread(event)
            self._took_effect(event)

    def _do_in_this_thread(self, event: Event) -> None:
        emulation, value = self._emulation, event.value
        if event.action == "switch":
            emulation.switch(*value)
        elif event.action == "link":
            emulation.link(**value)
        elif event.action == "kill":
            emulation.kill(value)
        elif event.action == "traffic":
            emulation.generate(**value)

    def _send(self, event: Event) -> None:
        file, pcap = event.value.get("file"), event.value.get("pcap")
        self._took_effect(event)
        try:
            if file:
                self._log("file", name=file.name, bytes=file.stat().st_size)
                self._emulation.send_file(file)
            elif pcap:
                self._log("replay", name=pcap.name)
                self._emulation.replay(pcap, realtime=True, progress=self._stop_at_the_end)
        except (EmulationError, InputError) as error:
            if not self._ended:
                self._log("send_failed", error=str(error))

    def _stop_at_the_end(self, *_: object) -> None:
        if self._ended:
            raise EmulationError("the scenario has ended")

    def _prepare_tap(self, target: Target) -> None:
        self._prepared.append(self._emulation._prepare_tap(*target))

    def _move_tap(self, event: Event) -> None:
        """The new tap listens before the old one stops, so that no frame falls between them."""
        earlier, target = self._tap, event.value
        self._tap = self._prepared.pop(0).listen() if target else None
        self._log("tap", self._tap.since if self._tap else None, **(target or Target([], []))._asdict())
        self._took_effect(event)
        self._conclude(earlier)

    def _conclude(self, tap: Tap | None) -> None:
        if tap:
            self._log("attack", None, since=tap.since, **tap.stop().summary())

    def _end_taps(self) -> None:
        self._tapper.shutdown()
        for unused in self._prepared:
            unused.close()
        self._conclude(self._tap)
        for change in self._tap_changes:
            change.result()

    def _took_effect(self, event: Event) -> None:
        """What is done before the clock starts is on time."""
        late = 0.0 if self._started is None else time.monotonic() - self._started - event.at
        self._log("action", action=event.action, planned_seconds=event.at, late_seconds=round(late, 3))

    def _log(self, event: str, moment: float | None = None, /, **details: Any) -> None:
        with self._lock:
            if self._is_closed:  # to a sender that outlasted the wait for it
                return
            line = {"version": VERSION, "time": moment or time.time(), "event": event, **details}
            self._timeline.write(json.dumps(line).encode() + b"\n")
