"""`slnc tap`."""

from argparse import Namespace
from collections.abc import Iterator

from slnc.algebra.mode import Mode
from slnc.controller.adversary.result import Attack
from slnc.controller.adversary.saved_captures import attack_captures
from slnc.controller.api import Emulation
from slnc.controller.cli.output import progress_bar, report, table, warn, with_a_word_on_rate_zero
from slnc.controller.errors import InputError
from slnc.controller.wording import count, some

_PACKETS_SHOWN = 5
_DEFAULT_SECONDS = 2


def tap(arguments: Namespace) -> int:
    if not (arguments.edges or arguments.node):
        raise InputError("name the edges to tap, or a node with --node, as in `slnc tap e1 --node v3`")
    if bool(arguments.pcap_dir) != bool(arguments.plan):
        raise InputError("--pcap-dir and --plan go together; the plan is plan.json in the log folder")
    if arguments.pcap_dir and arguments.send:
        raise InputError("--send needs a running emulation, and --pcap-dir reads saved captures; give one of them")
    if arguments.pcap_dir:
        attack = attack_captures(arguments.plan, arguments.pcap_dir, arguments.edges, arguments.node)
    else:
        attack = _listen(arguments)
    if arguments.output:
        attack.write_pcap(arguments.output)
        if attack.kept_packets < attack.summary()["recovered_packets"]:
            warn(f"{arguments.output} has the first {count(attack.kept_packets, 'packet')}; the rest were only counted")
        if attack.file_excerpt:
            warn(f"{arguments.output} has the recovered packets only, not the pieces of files")
    report(arguments.json, attack.summary(), describe(attack))
    return 1 if attack.verdict == "broken" else 0


def _listen(arguments: Namespace) -> Attack:
    seconds = arguments.seconds
    if seconds is None:
        seconds = 0 if arguments.send else _DEFAULT_SECONDS
    emulation = Emulation.connect(arguments.name)
    with emulation.tap(*arguments.edges, nodes=arguments.node) as listening, progress_bar() as progress:
        started = emulation.now()
        if arguments.send:
            emulation.send_file(arguments.send, with_a_word_on_rate_zero(progress))
        while (elapsed := emulation.now() - started) < seconds:
            progress("listening", int(elapsed * 1000), int(seconds * 1000))
            emulation.sleep(min(0.1, seconds - elapsed))
    return listening.result


def describe(attack: Attack) -> Iterator[str]:
    edges = ", ".join(attack.edges) + (f" (with all that {', '.join(attack.nodes)} can hear)" if attack.nodes else "")
    if not (attack.modes or attack.way_back):
        yield f"Saw no traffic on {edges}, so there is nothing to attack. Send something meanwhile: --send FILE."
    else:
        yield f"Captured {count(attack.frames, 'frame')} on {edges}. Message symbols leaked in a generation:"
        keys = ("generations", "leaked", "predicted", "verdict")
        rows = [(str(Mode(row["rate"], row["level"])), *map(dict(row).get, keys)) for row in attack.modes]
        rows += [(f"back from {row['sink']}", *map(dict(row).get, keys)) for row in attack.way_back]
        yield from table([("mode", *keys), *rows])
        summary = attack.summary()
        if summary["repair_frames"]:
            rebuilt = count(summary["rebuilt_frames"], "more frame")
            yield f"{count(summary['repair_frames'], 'repair frame')} gave {rebuilt}."
        yield from _about_the_model(attack)
        yield from _what_was_read(attack)
    yield verdict_line(attack)


def verdict_line(attack: Attack) -> str:
    explanations = {
        "secure": "the frames are this plan's, the keys pass every test, and they hide the message",
        "leaks": "these edges expose part of the message",
    }
    return f"Verdict: {attack.verdict}: {explanations.get(attack.verdict) or '; '.join(attack.reasons)}."


def _about_the_model(attack: Attack) -> Iterator[str]:
    has_named_sets = attack.sets != attack.edges
    if attack.outside_sets:
        yield f"This tap is outside the model: no wiretap set has {some(attack.outside_sets)}."
    elif beyond := [str(Mode(row["rate"], row["level"])) for row in attack.modes if not row["within_model"]]:
        taps = count(len(attack.sets), "wiretap set" if has_named_sets else "edge")
        named = f" ({some(attack.sets)})" if has_named_sets else ""
        yield f"This tap is outside the model of {some(beyond)}: it hears {taps}{named}, which is more than the level."
    elif has_named_sets:
        yield f"This tap is within the model: it hears no more than {some(attack.sets)}."


def _what_was_read(attack: Attack) -> Iterator[str]:
    packets = attack.summary()["recovered_packets"]
    if not attack.recovered_bytes:
        yield (
            "That exposes combinations of message symbols, but no whole packet."
            if attack.verdict == "leaks"
            else "Read nothing."
        )
        return
    yield f"Recovered {count(attack.recovered_bytes, 'byte')} and {count(packets, 'packet')} from the frames alone:"
    for packet in attack.packets(_PACKETS_SHOWN):
        yield f"  {packet.summary()}  {bytes(packet.lastlayer())[:40]!r}"
    if attack.file_excerpt:
        yield f"  of a file: {attack.file_excerpt!r}"
