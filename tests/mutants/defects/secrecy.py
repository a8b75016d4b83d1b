"""Invariants 1 to 5: switches, relays, keys, and what travels outside the code."""

from defects.defect import Defect

KEYS = "node_agent/roles/keys.py"
FAULTS = "node_agent/test_delivery_under_faults.py"
MODE_CHANGES = f"{FAULTS}::test_without_faults_nothing_is_lost_however_the_modes_change"
VERDICTS = "adversary/test_verdicts.py"
HONEST_KEYS = f"{VERDICTS}::test_the_real_sources_keys_are_sound"
SECRECY = "emulation/test_secrecy.py"
GUARD = "controller/web/server.py"
GUARDED = "web/test_live_page.py::test_every_request_needs_the_token_its_own_host_and_its_own_origin"
SETS = "core/test_wiretap_sets.py"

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
        2,
        "a deadline is given on the controller's clock",
        "controller/backends/mininet/cluster/machine.py",
        "return self.offset.no_later_than(moment)",
        "return moment",
        "backends/mininet/cluster/test_across_machines.py::test_packets_arrive_in_every_mode_and_only_the_source_hears_of_a_switch",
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
        3,
        "a relay passes one input on as the sum",
        "node_agent/roles/relay.py",
        "only_repeats = len(inputs) == 1 and all(is_a_copy)",
        "only_repeats, inputs = True, inputs[:1]",
        MODE_CHANGES,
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
        3,
        "a user's relay is offered a partial sum",
        "node_agent/roles/user_relay.py",
        "if not self._needs[is_missing, lanes.start : lanes.stop].any():",
        "if stretch := stretch._replace(bodies=[stretch.bodies[-1]] * len(is_missing)):",
        "backends/test_own_relays.py::test_it_is_never_offered_a_partial_sum",
    ),
    Defect(
        3,
        "a restarted random relay mixes generations again",
        "node_agent/nodes/relay.py",
        "self._ordered.start_at(*config.recoding.first)",
        "pass",
        "backends/test_lanes_and_schemes_on_the_wire.py"
        "::test_a_restarted_random_relay_never_sends_a_second_combination_of_a_generation",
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
        "precoder.matrix, inputs, length)\n",
        "precoder.matrix, inputs, length)\n        frames[:, :, 11] = packed[:, 23]\n",
        "node_agent/test_wire.py::test_no_header_depends_on_the_message",
    ),
    Defect(
        5,
        "one share of an answer is the answer itself",
        "node_agent/roles/reverse_path.py",
        "matrix[:, -1] = 1",
        "matrix[0, -1] = 1",
        "node_agent/test_reverse_path.py::test_fewer_shares_than_are_sent_are_distributed_alike_for_every_message",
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
        5,
        "answers take routes that the wiretap sets hear all of",
        "controller/emulation/reverse_routes.py",
        "return spread if names is None else _around_the_sets(plan, sink, names)",
        "return spread",
        f"{SETS}::test_answers_go_around_a_set_that_lies_on_all_the_shortest_routes",
    ),
    Defect(
        5,
        "a sink trusts an old level for ever",
        "node_agent/roles/reverse_path.py",
        " and now - self._heard_at < LEVEL_SECONDS",
        " and self._heard_at > 0",
        "node_agent/test_reverse_path.py::test_a_sink_trusts_the_newest_frames_level_and_only_for_a_while",
    ),
    Defect(
        5,
        "Shamir's scheme puts a share at 0, where it is the answer itself",
        "node_agent/roles/reverse_path.py",
        "np.arange(1, routes + 1)",
        "np.arange(routes)",
        "node_agent/test_reverse_path.py::test_fewer_shares_than_are_sent_are_distributed_alike_for_every_message",
    ),
]
