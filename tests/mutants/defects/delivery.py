"""Invariants 6, 9 and 10: the right bytes, their accounts, and the links."""

from defects.defect import Defect

FAULTS = "node_agent/test_delivery_under_faults.py"
ACCOUNTS = "emulation/test_accounts.py"
VIRTUAL_TIME = "backends/sim/test_virtual_time.py"

DEFECTS = [
    Defect(
        6,
        "a sink ignores the checksum",
        "node_agent/roles/decoding.py",
        "blocks.are_sound(packed, generations)",
        "np.ones(len(packed), bool)",
        f"{FAULTS}::test_all_faults_together",
    ),
    Defect(
        6,
        "a sink gives a jammed generation up before its other frames have come",
        "node_agent/roles/sink.py",
        "ready = len(sound) if all(have) else",
        "ready = len(sound) if any(have) else",
        "node_agent/test_jamming.py::test_each_edge_of_the_papers_network_in_turn",
    ),
    Defect(
        6,
        "a file is sent whatever became of it",
        "node_agent/storage/file_transfer.py",
        "if not self._digests.startswith(xxh3_128_digest(chunk), number * _DIGEST_BYTES):",
        "if False:",
        f"{ACCOUNTS}::test_a_file_that_is_changed_through_a_memory_map_arrives_as_one_version_or_not_at_all",
    ),
    Defect(
        6,
        "small frames locate no more noise than their positions",
        "node_agent/roles/jamming.py",
        "words = extension.frobenius(words)",
        "words = words.copy()",
        "node_agent/test_jamming.py::test_a_lone_generation_in_the_smallest_frames_is_corrected_up_to_the_bound",
    ),
    Defect(
        6,
        "a corrected block is delivered without its checksum",
        "node_agent/roles/jamming.py",
        "checked.sound[failed] = again",
        "checked.sound[failed] = again.blocks, True",
        "node_agent/test_jamming.py::test_past_the_bound_small_frames_give_the_right_bytes_or_none",
    ),
    Defect(
        6,
        "the lanes of two runs or generations are joined",
        "node_agent/roles/lanes.py",
        "if self.unfinished and (batch.mode, batch.run, number) != self._next:",
        "if False:",
        "node_agent/test_frames_on_lanes.py::test_the_lanes_of_two_runs_are_never_joined",
    ),
    Defect(
        6,
        "outputs are taken for combinations of others on the word of their first stripes",
        "algebra/regions.py",
        "if not np.array_equal(self._symbols.elements(rebuilt).reshape(by_output.shape), by_output):",
        "if False:",
        "algebra/test_arithmetic.py::test_many_stripes_with_outputs_that_may_repeat_others",
    ),
    Defect(
        9,
        "bytes that a killed source held are not counted",
        "controller/emulation/daemon/supervisor.py",
        "self.accounts.source_ended()",
        "pass",
        f"{ACCOUNTS}::test_each_reason_has_its_own_count",
    ),
    Defect(
        9,
        "lifting a limit throws the link's queue away",
        "controller/backends/mininet/traffic_control.py",
        "    on_hosts((change.host_pid, functools.partial(_change, change, frame_bytes)) for change in changes)\n",
        "    on_hosts((c.host_pid, functools.partial(_restore, c)) for c in changes if c.mbit == 0)\n"
        "    on_hosts((change.host_pid, functools.partial(_change, change, frame_bytes)) for change in changes)\n",
        f"{ACCOUNTS}::test_changing_a_link_drops_nothing_that_is_queued_on_it",
    ),
    Defect(
        9,
        "packets that stayed on a lost machine count as delivered",
        "controller/emulation/daemon/accounts.py",
        "self._sinks[sink].stored_bytes - stored_bytes",
        "0",
        "backends/mininet/cluster/test_lost_machines.py::test_packets_that_never_came_home_are_not_delivered",
    ),
    Defect(
        9,
        "programs' packets time out at rate 0",
        "node_agent/nodes/source.py",
        "        if source.paused:\n            wanted",
        "        if False:\n            wanted",
        "emulation/test_links.py::test_at_rate_0_the_source_holds_programs_packets_however_long_they_wait",
    ),
    Defect(
        9,
        "threads read the same packets",
        "controller/api.py",
        "        with self._reading:\n            packets =",
        "        if True:\n            packets =",
        "emulation/test_api.py::test_threads_that_share_an_emulation_get_each_packet_once",
    ),
    Defect(
        9,
        "a change of a simulated link's speed throws its queue away",
        "controller/backends/sim/link.py",
        "            self._depart_at(self._clock.now)",
        "            self.queue.clear()",
        f"{VIRTUAL_TIME}::test_a_change_of_bandwidth_keeps_what_is_queued_and_a_cut_loses_it",
    ),
    Defect(
        10,
        "a lost frame never takes its bandwidth",
        "node_agent/roles/link_model.py",
        "            frames[lost, : len(LOST_ADDRESS)] = _LOST_ADDRESS",
        "            frames = np.delete(frames, lost, axis=0)",
        "emulation/test_links.py::test_a_lost_frame_has_taken_its_bandwidth_and_a_tap_has_heard_it",
    ),
    Defect(
        10,
        "a simulated link delivers the frames that it has lost",
        "controller/backends/sim/link.py",
        "if not frame.startswith(LOST_ADDRESS):",
        "if True:",
        "backends/test_contract.py::test_a_seed_loses_the_frames_that_it_loses_on_any_back_end",
    ),
]
