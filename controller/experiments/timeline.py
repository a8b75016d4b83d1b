"""Plays a scenario's events on an emulation, each at its time on the back end's clock."""

import contextlib
import functools
import json
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from slnc.controller.adversary.analyser import Target
from slnc.controller.adversary.tap import Tap
from slnc.controller.api import Emulation
from slnc.controller.errors import EmulationError, InputError
from slnc.controller.experiments.actions import Event
from slnc.controller.experiments.policy import Policy, PolicyError
from slnc.controller.experiments.programs import Programs
from slnc.controller.experiments.scenario import SENDING_ACTIONS, Scenario
from slnc.controller.progress import Progress
from slnc.node_agent.storage.pcap import open_lines

VERSION = 1
_TAP_LEAD_SECONDS = 4.0  # for its listener to start, also on a busy machine
_LAST_FLUSH_SECONDS = 1.0


class Timeline:
    """Files and captures are sent by the controller, beside the timeline.

    A tap takes a moment to start and to stop. In real time a thread does that, so that no other event is late.
    """

    def __init__(self, scenario: Scenario, emulation: Emulation, folder: Path) -> None:
        self._scenario, self._emulation = scenario, emulation
        self._timeline, self._lock = open_lines(folder / "timeline.jsonl"), threading.Lock()
        self._tap_thread = None if emulation._has_virtual_time() else ThreadPoolExecutor(1)
        self._tap_changes: list[Future[None]] = []
        self._tap: Tap | None = None
        self._prepared: list[Tap] = []
        self._started: float | None = None
        self._date_at_zero = emulation._date_at_zero()
        self._latest = emulation.now()
        self._programs = Programs(emulation, folder, self._log)
        self._policy: Policy | None = None

    def play(self, progress: Progress) -> None:
        scenario, completed = self._scenario, False
        events = [event for event in scenario.events if (event.at, event.action) != (0, "switch")]  # set already
        taps = [event for event in events if event.action == "tap" and event.value]
        events += [Event(tap.at - _TAP_LEAD_SECONDS, "prepare", tap.value) for tap in taps]
        events.sort(key=lambda event: event.at)
        try:
            if scenario.policy:
                self._policy = Policy(scenario.policy, self._emulation, self._log)
            # A tap from the start must not miss the first frames.
            while events and events[0].at <= 0 and events[0].action not in SENDING_ACTIONS:
                self._do(events.pop(0))
            for change in self._tap_changes:
                change.result()
            self._started = self._now()
            self._log("start", self._date_at_zero + self._started)
            for event in [*events, Event(scenario.seconds, "end", None)]:
                self._call_the_policy_until(event.at, progress)
                self._wait_until(event.at, progress)
                self._do(event)
            completed = True
        except PolicyError as error:
            self._log("policy_failed", traceback=str(error))
        finally:
            self._log("end", completed=completed, skipped_policy_calls=self._policy.skipped if self._policy else 0)
            self._programs.end()
            with contextlib.suppress(EmulationError):
                self._emulation._stop_sending()
                self._emulation._flush_quietly(_LAST_FLUSH_SECONDS)  # the report says what was not delivered
            self._end_taps()

    def close(self) -> None:
        self._timeline.close()

    def _call_the_policy_until(self, second: float, progress: Progress) -> None:
        """A call that is due at the same moment as an event comes after it."""
        while self._policy and self._policy.due < second:
            self._wait_until(self._policy.due, progress)
            self._policy.call(self._elapsed())

    def _elapsed(self) -> float:
        assert self._started is not None
        return self._now() - self._started

    def _wait_until(self, second: float, progress: Progress) -> None:
        elapsed = self._elapsed()

        def show(_: str, tenths_slept: int, __: int) -> None:
            progress("running", int(elapsed * 10) + tenths_slept, int(self._scenario.seconds * 10))

        if second > elapsed:
            self._emulation.sleep(second - elapsed, show)

    def _do(self, event: Event) -> None:
        emulation, value = self._emulation, event.value
        if event.action == "prepare":
            self._change_the_tap(lambda: self._prepared.append(emulation._prepare_tap(*value)))
            return
        if event.action == "tap":
            self._change_the_tap(lambda: self._move_tap(event))
            return
        if event.action == "no_effect":
            self._note_no_effect(value)
            return
        if event.action == "switch":
            emulation.switch(*value)
        elif event.action == "link":
            if value.get("trace"):
                self._log("trace", edge=value["edge"], name=Path(value["trace"]).name)
            emulation.link(**value)
        elif event.action == "exec":
            self._programs.start(value)
        elif event.action == "kill":
            emulation.kill(value)
        elif event.action == "traffic" and "mbit" in value:
            emulation.generate(**value)
        elif event.action == "traffic":
            self._start_sending(value.get("file"), value.get("pcap"))
        self._took_effect(event)

    def _note_no_effect(self, details: dict[str, object]) -> None:
        """That of a tap must follow the tap's own line in the log."""
        note = functools.partial(self._log, "no_effect", None, **details)
        if details["action"] == "tap":
            self._change_the_tap(note)
        else:
            note()

    def _start_sending(self, file: Path | None, pcap: Path | None) -> None:
        try:
            if file:
                self._log("file", name=file.name, bytes=file.stat().st_size)
            elif pcap:
                self._log("replay", name=pcap.name)
            self._emulation._start_sending(file, pcap)
        except (InputError, OSError) as error:
            self._log("send_failed", error=str(error))

    def _change_the_tap(self, change: Callable[[], None]) -> None:
        if self._tap_thread:
            self._tap_changes.append(self._tap_thread.submit(change))
        else:
            change()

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
        if self._tap_thread:
            self._tap_thread.shutdown()
        for unused in self._prepared:
            unused.close()
        self._conclude(self._tap)
        if self._policy:
            self._policy.stop_its_taps()
        for change in self._tap_changes:
            change.result()

    def _took_effect(self, event: Event) -> None:
        """What is done before the clock starts is on time."""
        late = 0.0 if self._started is None else self._elapsed() - event.at
        self._log("action", action=event.action, planned_seconds=event.at, late_seconds=round(late, 3) or 0.0)

    def _now(self) -> float:
        """If the emulation has failed, its last known time, so that the timeline still gets its end."""
        with contextlib.suppress(EmulationError):
            self._latest = self._emulation.now()
        return self._latest

    def _log(self, event: str, date: float | None = None, /, **details: object) -> None:
        line = {"version": VERSION, "time": date or self._date_at_zero + self._now(), "event": event, **details}
        with self._lock:
            self._timeline.write(json.dumps(line).encode() + b"\n")
