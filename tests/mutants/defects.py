"""Defects that the tests must catch: one edit each, and the test that should then fail.

The numbers are those of the invariants in docs/architecture.md.
"""

from typing import NamedTuple


class Defect(NamedTuple):
    invariant: int
    what: str
    path: str
    sound: str
    faulty: str
    test: str


KEYS = "node_agent/roles/keys.py"
FAULTS = "node_agent/test_delivery_under_faults.py"
MODE_CHANGES = f"{FAULTS}::test_without_faults_nothing_is_lost_however_the_modes_change"
VERDICTS = "adversary/test_verdicts.py"
HONEST_KEYS = f"{VERDICTS}::test_the_real_sources_keys_are_sound"
SECRECY = "emulation/test_secrecy.py"
ACCOUNTS = "emulation/test_accounts.py"
PULLED_CABLE = (
    "backends/mininet/cluster/test_lost_machines.py::test_when_a_cable_is_pulled_the_rest_goes_on_and_the_accounts_hold"
)
GUARD = "controller/web/server.py"
GUARDED = "web/test_live_page.py::test_every_request_needs_the_token_its_own_host_and_its_own_origin"

DEFECTS = [
    Defect(
        1,
        "a switch waits for the relays",
        "controller/emulation/daemon/supervisor.py",
        "            self.mode = mode\n",
        "            self.mode = mode\n"
        "            for agent in self.agents.values():\n"
        "                await agent.call(messages.GetStats())\n",
        "emulation/test_delivery.py::test_a_switch_needs_no_relay_and_no_sink",
    ),
    Defect(
        2,
        "waiting packets leave at the new, lower level",
        "node_agent/roles/backlog.py",
        "return self if self.mode.level >= accepted_under.mode.level else accepted_under",
        "return self",
        MODE_CHANGES,
    ),
    Defect(
        2,
        "no level floor after a restart of the source",
        "node_agent/roles/backlog.py",
        "current.at_least(self._floor or current)",
        "current",
        f"{SECRECY}::test_a_restarted_source_resends_nothing_below_the_level_that_it_was_read_at",
    ),
    Defect(
        2,
        "the TUN queue is not drained at a switch",
        "node_agent/nodes/source.py",
        "self._input.read_tun(TUN_QUEUE_PACKETS, now)",
        "pass",
        f"{SECRECY}::test_datagrams_that_programs_sent_before_a_switch_leave_at_the_old_level",
    ),
    Defect(
        3,
        "a relay passes one input on as the sum",
        "node_agent/roles/relay.py",
        "only_repeats = list(columns) == [(1,)]",
        "only_repeats, inputs = True, inputs[:1]",
        MODE_CHANGES,
    ),
    Defect(
        4,
        "the same key in every row",
        KEYS,
        "return keys.reshape(rows, generations, payload_bytes)",
        "return keys.reshape(rows, generations, payload_bytes)[[0] * rows]",
        HONEST_KEYS,
    ),
    Defect(
        4,
        "keys on the first 32 bytes only",
        KEYS,
        "return keys.reshape(rows, generations, payload_bytes)",
        "return keys.reshape(rows, generations, payload_bytes) * (np.arange(payload_bytes) < 32)",
        HONEST_KEYS,
    ),
    Defect(
        4,
        "keys from a seeded NumPy generator",
        KEYS,
        "def _random_bytes(count: int) -> Array:\n",
        "def _random_bytes(count: int, seeded=np.random.default_rng(0)) -> Array:\n"
        "    return seeded.integers(256, size=count, dtype=np.uint8)\n",
        f"{SECRECY}::test_sources_that_were_forked_from_one_process_share_no_key",
    ),
    Defect(
        4,
        "keys from a generator that is not cryptographic",
        KEYS,
        "ssl.RAND_bytes(count)",
        "np.random.default_rng().bytes(count)",
        "algebra/test_arithmetic.py::test_keys_are_openssls_bytes_and_nothing_else",
    ),
    Defect(
        4,
        "small keys are favoured",
        KEYS,
        "draws[draws < fair]",
        "draws",
        "algebra/test_arithmetic.py::test_keys_are_uniform_over_the_whole_field",
    ),
    Defect(
        5,
        "a header depends on the message",
        "node_agent/roles/source.py",
        "        return [Outgoing(port, frames[port])",
        "        frames[:, :, 11] = packed[:, 23]\n        return [Outgoing(port, frames[port])",
        "node_agent/test_wire.py::test_no_header_depends_on_the_message",
    ),
    Defect(
        6,
        "a sink ignores the checksum",
        "node_agent/roles/decoding.py",
        "blocks.are_sound(packed, generations)",
        "np.ones(len(packed), bool)",
        f"{FAULTS}::test_all_faults_together",
    ),
    Defect(
        7,
        "verify skips its last wiretap set",
        "controller/core/verification.py",
        "[inputs, sets[mode.level]]",
        "[inputs, sets[mode.level][: max(len(sets[mode.level]) - 1, 1)]]",
        "plans/test_no_insecure_plan.py::test_verify_agrees_with_the_definition_on_every_q_of_the_butterfly",
    ),
    Defect(
        7,
        "a plan is saved on the word of an earlier check",
        "controller/plans/plan_file.py",
        "from_document(document).verify()",
        "pass",
        "plans/test_no_insecure_plan.py::test_a_forced_plan_is_not_saved",
    ),
    Defect(
        7,
        "the controller trusts its launcher",
        "controller/emulation/daemon/server.py",
        "plan.verify(progress)",
        "pass",
        "plans/test_no_insecure_plan.py::test_the_controller_checks_what_it_is_handed",
    ),
    Defect(
        8,
        "the referee never tests the keys",
        "controller/adversary/referee.py",
        "self._keys.add(self, mode, inputs)",
        "pass",
        f"{VERDICTS}::test_spoiled_keys_are_broken",
    ),
    Defect(
        8,
        "the referee does not compare the frames",
        "controller/adversary/referee.py",
        "if payloads is not None and not np.array_equal(payloads, own[:, port]):",
        "if False:",
        f"{VERDICTS}::test_one_wrong_byte_is_not_this_plan",
    ),
    Defect(
        8,
        "keys that were not seen count as sound",
        "controller/adversary/referee.py",
        "return self._sights[mode].suffices",
        "return True",
        f"{VERDICTS}::test_keys_that_were_not_seen_are_not_called_sound",
    ),
    Defect(
        8,
        "a live tap does not count what it missed",
        "controller/backends/mininet/capture.py",
        "self.overflows[port] += receiver.overflows()",
        "pass",
        f"{SECRECY}::test_a_live_tap_that_cannot_keep_up_says_so",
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
        3,
        "a lost frame is rebuilt from too few repair frames",
        "node_agent/roles/fec.py",
        "        if not 0 < len(self.missing) <= len(self._repairs):\n",
        "        self.missing = self.missing[: len(self._repairs)]\n        if not self.missing:\n",
        "node_agent/test_fec.py::test_under_loss_what_goes_on_is_right_in_order_and_all_that_can_be_had",
    ),
    Defect(
        5,
        "one share of an answer is the answer itself",
        "node_agent/roles/reverse_path.py",
        "matrix[:, -1] = 1",
        "matrix[0, -1] = 1",
        "node_agent/test_reverse_path.py::test_fewer_than_all_shares_are_distributed_alike_for_every_message",
    ),
    Defect(
        8,
        "a tap ignores repair frames",
        "controller/adversary/analyser.py",
        "self._hear_repairs(port, run, batch, payloads.copy())",
        "pass",
        "adversary/test_repair_and_answers.py::test_a_leak_that_only_the_repair_frames_give_is_found",
    ),
    Defect(
        8,
        "a verdict leaves out the reverse path",
        "controller/adversary/analyser.py",
        "rows = [*modes, *reverse]",
        "rows = modes",
        "adversary/test_repair_and_answers.py::test_answers_leak_only_to_a_tap_on_every_route",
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
        7,
        "a custom plan is not verified",
        "controller/plans/custom.py",
        "    plan.verify(progress)\n",
        "",
        "backends/mininet/test_applications.py::test_the_example_of_a_code_made_by_hand",
    ),
    Defect(
        7,
        "an edited export passes for a universal plan",
        "controller/plans/custom.py",
        "if not np.array_equal(source_precoder(code, family, each), given.family.transformation(each)):",
        "if False:",
        "plans/test_own_codes.py::test_edited_exports_against_brute_force",
    ),
    Defect(
        8,
        "a tap on a node hears only one of its edges",
        "controller/core/names.py",
        "for edge in self.heard_by(node))]",
        "for edge in self.heard_by(node)[:1])]",
        "emulation/test_adversaries.py::test_a_tap_on_a_node_earns_the_verdict_that_the_plan_predicts",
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
        5,
        "a cable is called safe at the level at which it still leaks",
        "controller/emulation/cables.py",
        "if mode.level > highest_leaking",
        "if mode.level >= highest_leaking",
        "backends/mininet/cluster/test_placement.py::test_a_cables_safe_level_is_the_least_from_which_no_mode_leaks",
    ),
    Defect(
        2,
        "a deadline is given on the controller's clock",
        "controller/backends/mininet/cluster/machine.py",
        "return self.offset.no_later_than(moment)",
        "return moment",
        "backends/mininet/cluster/test_across_machines.py::test_packets_arrive_in_every_mode_and_only_the_source_hears_of_a_switch",
    ),
    Defect(
        8,
        "latency takes the two machines' clocks for one",
        "node_agent/storage/sink_log.py",
        "now if clocks is None else now + clocks.to_source",
        "now",
        "backends/mininet/cluster/test_across_machines.py::test_logs_are_on_this_machines_clock_and_latency_has_its_uncertainty",
    ),
    Defect(
        8,
        "a tap that lost a machine gives a verdict all the same",
        "controller/backends/mininet/cluster/capture.py",
        "any(machine.is_lost for machine in self._machines)",
        "False",
        PULLED_CABLE,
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
        5,
        "the live page serves anyone without the token",
        GUARD,
        "if not secrets.compare_digest(",
        "if False and not secrets.compare_digest(",
        GUARDED,
    ),
    Defect(5, "the live page serves any host name", GUARD, "host not in hosts or ", "", GUARDED),
    Defect(
        5,
        "the live page serves other sites",
        GUARD,
        'request.headers.get("Origin", f"http://{host}")',
        'f"http://{host}"',
        GUARDED,
    ),
    Defect(
        8,
        "the live page shows a verdict of another mode",
        "controller/web/eavesdropper.py",
        ' if (row["rate"], row["level"]) == mode',
        "",
        "web/test_live_page.py::test_the_text_turns_to_noise_as_the_level_rises_and_no_relay_changes",
    ),
    Defect(
        8,
        "a capture that missed frames is marked as finished",
        "node_agent/storage/pcap.py",
        "        if self.is_complete:\n            mark_as_finished",
        "        if True:\n            mark_as_finished",
        "emulation/test_caveats.py::test_captures_on_a_full_disk_are_known_to_be_unfinished_even_when_they_are_copied",
    ),
    Defect(
        8,
        "a restarted agent takes its capture for complete",
        "node_agent/storage/pcap.py",
        "self.is_complete = not is_continued",
        "self.is_complete = True",
        "emulation/test_caveats.py::test_only_the_captures_of_a_killed_agent_are_unfinished",
    ),
    Defect(
        8,
        "frames that an agent never read are left out of its capture",
        "node_agent/nodes/inputs.py",
        "while ring.count < stop and",
        "while False and",
        "emulation/test_caveats.py::test_frames_that_a_stopped_agent_never_read_are_in_its_capture",
    ),
    Defect(
        2,
        "a program's packet forgets the level that it came under",
        "node_agent/roles/source.py",
        "came_under or self.precoder",
        "self.precoder",
        "emulation/test_secrecy.py::test_datagrams_that_programs_sent_before_a_switch_leave_at_the_old_level",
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
        10,
        "a lost frame never takes its bandwidth",
        "node_agent/roles/link_model.py",
        "            frames[lost, : len(LOST_ADDRESS)] = _LOST_ADDRESS",
        "            frames = np.delete(frames, lost, axis=0)",
        "emulation/test_links.py::test_a_lost_frame_has_taken_its_bandwidth_and_a_tap_has_heard_it",
    ),
    Defect(
        11,
        "TCP is never taken to be held back by the processor",
        "controller/emulation/daemon/caveats.py",
        " or thinner > _TWO_WAY * thicker",
        "",
        "emulation/test_caveats.py::test_tcp_on_links_without_a_limit_is_at_the_processors",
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
]
