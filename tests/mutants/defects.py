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
SIMULATION = "agent/test_simulation.py::test_without_faults_nothing_is_lost_however_the_modes_change"
VERDICTS = "adversary/test_verdicts.py"
HONEST_KEYS = f"{VERDICTS}::test_the_real_sources_keys_are_sound"
SECRECY = "emulation/test_secrecy.py"
ACCOUNTS = "emulation/test_accounts.py"
PULLED_CABLE = "cluster/test_lost_machines.py::test_when_a_cable_is_pulled_the_rest_goes_on_and_the_accounts_hold"
GUARD = "controller/experiments/live/guard.py"
GUARDED = "experiments/test_live_page.py::test_every_request_needs_the_token_its_own_host_and_its_own_origin"

DEFECTS = [
    Defect(
        1,
        "a switch waits for the relays",
        "controller/emulation/daemon/supervisor.py",
        "            self.mode = mode\n",
        "            self.mode = mode\n"
        "            for agent in self.agents.values():\n"
        "                await agent.ask(orders.GetFigures())\n",
        "emulation/test_delivery.py::test_a_switch_needs_no_relay_and_no_sink",
    ),
    Defect(
        2,
        "waiting packets leave at the new, lower level",
        "node_agent/roles/backlog.py",
        "return self if self.mode.level >= accepted_under.mode.level else accepted_under",
        "return self",
        SIMULATION,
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
        "node_agent/services/source.py",
        "self._intake.read_tun(tun.QUEUE_PACKETS, now)",
        "pass",
        f"{SECRECY}::test_datagrams_that_programs_sent_before_a_switch_leave_at_the_old_level",
    ),
    Defect(
        3,
        "a relay passes one input on as the sum",
        "node_agent/roles/relay.py",
        "only_repeats = list(columns) == [(1,)]",
        "only_repeats, inputs = True, inputs[:1]",
        SIMULATION,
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
        "agent/test_arithmetic.py::test_keys_are_openssls_bytes_and_nothing_else",
    ),
    Defect(
        4,
        "small keys are favoured",
        KEYS,
        "draws[draws < fair]",
        "draws",
        "agent/test_arithmetic.py::test_keys_are_uniform_over_the_whole_field",
    ),
    Defect(
        5,
        "a header depends on the message",
        "node_agent/roles/source.py",
        "        return [Outgoing(port, frames[port])",
        "        frames[:, :, 11] = packed[:, 23]\n        return [Outgoing(port, frames[port])",
        "agent/test_parts.py::test_no_header_depends_on_the_message",
    ),
    Defect(
        6,
        "a sink ignores the checksum",
        "node_agent/roles/unpacking.py",
        "blocks.are_sound(packed, generations)",
        "np.ones(len(packed), bool)",
        "agent/test_simulation.py::test_all_faults_together",
    ),
    Defect(
        7,
        "verify skips its last wiretap set",
        "controller/core/verification.py",
        "[inputs, sets[mode.level]]",
        "[inputs, sets[mode.level][: max(len(sets[mode.level]) - 1, 1)]]",
        "core/test_no_insecure_plan.py::test_verify_agrees_with_the_definition_on_every_q_of_the_butterfly",
    ),
    Defect(
        7,
        "a plan is saved on the word of an earlier check",
        "controller/plans/plan_file.py",
        "from_document(document).verify()",
        "pass",
        "core/test_no_insecure_plan.py::test_a_forced_plan_is_not_saved",
    ),
    Defect(
        7,
        "the controller trusts its launcher",
        "controller/emulation/daemon/__main__.py",
        "plan.verify(launcher.progress)",
        "pass",
        "core/test_no_insecure_plan.py::test_the_controller_checks_what_it_is_handed",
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
        "controller/adversary/ears.py",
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
        "controller/emulation/fabric/links.py",
        "present = self._disciplines.get(end)",
        "present = None",
        f"{ACCOUNTS}::test_changing_a_link_drops_nothing_that_is_queued_on_it",
    ),
    Defect(
        3,
        "a lost frame is rebuilt from too few repair frames",
        "node_agent/roles/mending.py",
        "        if not 0 < len(self.missing) <= len(self._repairs):\n",
        "        self.missing = self.missing[: len(self._repairs)]\n        if not self.missing:\n",
        "agent/test_repair.py::test_under_loss_what_goes_on_is_right_in_order_and_all_that_can_be_had",
    ),
    Defect(
        5,
        "one share of an answer is the answer itself",
        "node_agent/roles/answering.py",
        "matrix[:, -1] = 1",
        "matrix[0, -1] = 1",
        "agent/test_way_back.py::test_fewer_than_all_shares_are_distributed_alike_for_every_message",
    ),
    Defect(
        8,
        "a tap ignores repair frames",
        "controller/adversary/stream.py",
        "self._hear_repairs(port, run, train, payloads.copy())",
        "pass",
        "adversary/test_repair_and_answers.py::test_a_leak_that_only_the_repair_frames_give_is_found",
    ),
    Defect(
        8,
        "a verdict leaves out the way back",
        "controller/adversary/hearing.py",
        "rows = [*modes, *way_back]",
        "rows = modes",
        "adversary/test_repair_and_answers.py::test_answers_leak_only_to_a_tap_on_every_route",
    ),
    Defect(
        6,
        "a sink gives a jammed generation up before its other frames have come",
        "node_agent/roles/sink.py",
        "ready = len(sound) if all(have) else",
        "ready = len(sound) if any(have) else",
        "agent/test_jamming.py::test_each_edge_of_the_papers_network_in_turn",
    ),
    Defect(
        7,
        "a custom plan is not verified",
        "controller/plans/custom.py",
        "    plan.verify(progress)\n",
        "",
        "emulation/test_applications.py::test_the_example_of_a_code_made_by_hand",
    ),
    Defect(
        7,
        "an edited export passes for a universal plan",
        "controller/plans/exports.py",
        "if not np.array_equal(source_precoder(code, family, each), given.family.transformation(each)):",
        "if False:",
        "core/test_own_codes.py::test_edited_exports_against_brute_force",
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
        "node_agent/devices/file_transfer.py",
        "if not self._digests.startswith(xxh3_128_digest(chunk), number * _DIGEST_BYTES):",
        "if False:",
        f"{ACCOUNTS}::test_a_file_that_is_changed_through_a_memory_map_arrives_as_one_version_or_not_at_all",
    ),
    Defect(
        5,
        "a cable is called safe at the level at which it still leaks",
        "controller/emulation/cluster/cables.py",
        "if mode.level > highest_leaking",
        "if mode.level >= highest_leaking",
        "cluster/test_placement.py::test_a_cables_safe_level_is_the_least_from_which_no_mode_leaks",
    ),
    Defect(
        2,
        "a deadline is given on the controller's clock",
        "controller/emulation/daemon/site.py",
        "moment if self.offset is None else self.offset.no_later_than(moment)",
        "moment",
        "cluster/test_across_machines.py::test_packets_arrive_in_every_mode_and_only_the_source_hears_of_a_switch",
    ),
    Defect(
        8,
        "latency takes the two machines' clocks for one",
        "node_agent/devices/clock.py",
        "now if _told is None else now + _told.to_source",
        "now",
        "cluster/test_across_machines.py::test_logs_are_on_this_machines_clock_and_latency_has_its_uncertainty",
    ),
    Defect(
        8,
        "a tap that lost a machine gives a verdict all the same",
        "controller/adversary/listener.py",
        "any(ears.is_lost for ears in self._ears)",
        "False",
        PULLED_CABLE,
    ),
    Defect(
        9,
        "packets that stayed on a lost machine count as delivered",
        "controller/emulation/daemon/accounts.py",
        "self._sinks[sink].stored_bytes - stored_bytes",
        "0",
        "cluster/test_lost_machines.py::test_packets_that_never_came_home_are_not_delivered",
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
        "controller/experiments/live/eavesdropper.py",
        ' if (row["rate"], row["level"]) == mode',
        "",
        "experiments/test_live_page.py::test_the_text_turns_to_noise_as_the_level_rises_and_no_relay_changes",
    ),
]
