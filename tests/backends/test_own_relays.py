"""Users' own relays, on both back ends."""

import json
import subprocess
import sys

import pytest
from helpers import ROOT, eventually
from oracle import Code

from slnc.controller import Emulation, EmulationError, InputError, ResultWarning, plan

pytestmark = pytest.mark.filterwarnings("ignore::slnc.controller.ResultWarning")
EXAMPLES = ROOT / "examples/own_relays.py"
PACKETS = [bytes([number]) * 1000 for number in range(1, 101)]


def received(emulation, sink):
    return [bytes(packet) for packet in emulation.receive(sink)]


def unequal_links(folder):
    edges = [("s", "a", 30), ("s", "b", 10), ("a", "b", 20), ("a", "t", 10), ("b", "t", 30)]
    (folder / "net.csv").write_text("tail,head,bw\n" + "".join(f"{tail},{head},{bw}\n" for tail, head, bw in edges))
    return plan(folder / "net.csv", source="s", sinks=["t"], directed=True, unit=10, for_level=0)


def test_a_relay_that_returns_the_kernels_outputs_changes_nothing(backend, relay):
    honest = relay("return outputs")
    with Emulation("paper", backend=backend, relays={"v3": honest, "v1": honest}) as emulation:
        with emulation.tap("e9") as tap:
            emulation.send(PACKETS)
            assert received(emulation, "t1") == received(emulation, "t2") == PACKETS
        assert tap.result.verdict == "secure"
        assert emulation.status()["relays"] == {"v3": honest, "v1": honest}
        with pytest.warns(ResultWarning, match="own relay ran on v3, v1"):
            assert emulation.down()["relay_failure"] is None


@pytest.mark.parametrize("options", [{"field": 5}, {"field": 65536}, {"scheme": "rlnc"}, {"scheme": "forwarding"}])
def test_it_works_with_any_field_and_scheme(options, relay):
    made = plan("paper", **options)
    relays = {name: relay("return outputs") for name in made.links.nodes if made.links.role(name) == "relay"}
    with Emulation(made, backend="sim", relays=relays) as emulation:
        emulation.send(PACKETS)
        assert received(emulation, "t1") == PACKETS


def test_it_is_given_the_symbols_and_what_the_kernel_makes_of_them(relay, tmp_path):
    seen = tmp_path / "seen.jsonl"
    spy = relay(
        f"""
        fronts = [{{edge: payload[:8].tolist() for edge, payload in side.items()}} for side in (inputs, outputs)]
        with open({str(seen)!r}, "a") as file:
            print(json.dumps([generation, *fronts]), file=file)
        return outputs""",
        top="import json",
    )
    with Emulation("paper", backend="sim", field=65536, relays={"v3": spy}) as emulation:
        emulation.send(PACKETS[:9])
        emulation.flush()
        code = Code(emulation.plan.export())
    calls = [json.loads(line) for line in seen.read_text().splitlines()]
    assert len(calls) > 2 and [generation for generation, _, _ in calls] == list(range(len(calls)))
    terms = code.terms("e9")
    for _, inputs, outputs in calls:
        columns = zip(*(inputs[edge] for edge in terms), strict=True)
        assert outputs == {"e9": [code.field.dot(terms.values(), column) for column in columns]}


def test_it_is_never_offered_a_partial_sum(relay):
    watchful = relay("assert list(inputs) == ['e7'] and not outputs\nreturn outputs")
    with Emulation("paper", backend="sim", rate=1, level=1, relays={"v3": watchful}) as emulation:
        emulation.link("e6", up=False)
        emulation.send(PACKETS)
        emulation.sleep(3)
        assert emulation.status()["nodes"]["v3"]["frames_in"] > 50


def test_it_prints_into_the_log_and_keeps_no_sink_waiting_for_an_edge_that_is_down(relay, tmp_path):
    relays = {"v1": relay("print('generation', generation)\nreturn outputs")}
    with Emulation("paper", backend="sim", rate=1, level=1, relays=relays, log_dir=tmp_path / "logs") as emulation:
        emulation.link("e1", up=False)
        emulation.send(PACKETS * 3)
        assert received(emulation, "t2") == PACKETS * 3 and emulation.now() < 0.5
    assert "generation 7\n" in (tmp_path / "logs/controller.log").read_text()


def test_a_link_with_lanes_is_one_payload_with_a_row_for_each(relay, tmp_path):
    made = unequal_links(tmp_path)
    checking = relay(
        f"""
        shapes = {{edge: payload.shape[:-1] for edge, payload in (inputs | outputs).items()}}
        lanes = {dict(made.lanes)}
        assert shapes == {{edge: (lanes[edge],) if lanes[edge] > 1 else () for edge in shapes}}
        assert (3,) in shapes.values()
        return outputs"""
    )
    with Emulation(made, backend="sim", level=0, relays={"a": checking, "b": checking}) as emulation:
        emulation.send(PACKETS)
        assert received(emulation, "t") == PACKETS


def test_the_example_of_a_liar_that_is_corrected(backend):
    printed = subprocess.check_output(
        [sys.executable, ROOT / "examples/lying_relay.py", backend], text=True, timeout=60
    )
    assert printed.splitlines() == [f"{sink} got all packets, and suspects e6, e7, e9" for sink in ("t1", "t2")]


@pytest.mark.parametrize("name", ["liar", "dropper", "repeater"])
def test_sinks_deliver_the_right_bytes_or_none(name):
    with Emulation("paper", backend="sim", rate=3, level=0, relays={"v3": f"{EXAMPLES}:{name}"}) as emulation:
        emulation.send(PACKETS)
        got = received(emulation, "t1")
    assert got == [packet for packet in PACKETS if packet in got]
    assert 50 < len(got) < 100 if name == "dropper" else not got


def test_a_relay_that_strips_the_key_is_caught(backend, relay):
    made = plan("paper", field=5)
    carried = Code(made.export()).carried((1, 1))
    (_, first_key), (_, second_key) = carried["e6"][0], carried["e7"][0]
    stripper = relay(f"return {{'e9': ({second_key} * inputs['e6'].astype(int) - {first_key} * inputs['e7']) % 5}}")
    with Emulation(made, backend=backend, rate=1, level=1, relays={"v3": stripper}) as emulation:
        with emulation.tap("e9") as tap:
            emulation.send([b"same" * 1000] * 5)
            eventually(lambda: emulation.sleep(0.1) or tap.result.modes)
        assert (tap.result.verdict, tap.result.leaked) == ("broken", 1)


def test_a_tap_on_a_liars_edge_finds_that_the_frames_are_not_the_plans():
    with Emulation("paper", backend="sim", rate=1, level=1, relays={"v3": f"{EXAMPLES}:liar"}) as emulation:
        with emulation.tap("e9") as tap:
            emulation.send(PACKETS)
            emulation.sleep(0.3)
        assert tap.result.verdict == "broken" and "a lying relay" in tap.result.reasons[0]


def test_each_node_has_its_own_state_and_gets_the_files_beside_it(relay, tmp_path):
    (tmp_path / "counting.py").write_text("import itertools\ncalls = itertools.count()\n")
    counting = relay("assert next(counting.calls) == generation\nreturn outputs", top="import counting")
    with Emulation("paper", backend="sim", relays={"v1": counting, "v2": counting}) as emulation:
        (tmp_path / "counting.py").unlink()
        emulation.send(PACKETS)
        assert received(emulation, "t2") == PACKETS


def test_a_relay_that_raises_fails_the_run_with_its_own_traceback(backend, relay):
    failing = relay("return outputs if generation < 3 else {'e9': inputs['e99']}")
    with (
        pytest.raises(EmulationError) as at_the_end,
        Emulation("paper", backend=backend, relays={"v3": failing}) as run,
    ):
        with pytest.raises(EmulationError) as at_once:
            run.send(PACKETS)
            run.sleep(30)
        assert run.now() < 15 and run.status()["relay_failure"] == str(at_once.value)
    message = str(at_the_end.value)
    assert message.startswith(f'your relay on "v3" ({failing}) failed in generation 3:\nTraceback')
    assert "inputs['e99']" in message and message.endswith("KeyError: 'e99'") and message.count('File "') == 1


@pytest.mark.parametrize(
    ("answer", "complaint"),
    [
        ("None", "it returned None"),
        ("{'e6': inputs['e6']}", "its outgoing edges are ['e9']"),
        ("{'e9': outputs['e9'][:5]}", "shape (5,); it must be an array of integers of shape (1472,)"),
        ("{'e9': outputs['e9'] / 2}", "an array of float64"),
        ("{'e9': outputs['e9'].astype(int) + 256}", "outside 0 to 255"),
        ("exit(3)", "SystemExit: 3"),
    ],
)
def test_a_wrong_answer_fails_the_run(answer, complaint, relay):
    with (
        pytest.raises(EmulationError, match='relay on "v3"') as error,
        Emulation("paper", backend="sim", relays={"v3": relay(f"return {answer}")}) as emulation,
    ):
        emulation.send(b"one")
    assert complaint in str(error.value)


def test_a_file_that_fails_as_it_loads_starts_nothing(backend, relay):
    with pytest.raises(EmulationError, match=r'(?s)relay on "v3" cannot be loaded.*line 2.*No module named .absent.'):
        Emulation("paper", backend=backend, relays={"v3": relay("return outputs", top="import absent")})


@pytest.mark.parametrize(
    ("relays", "complaint"),
    [
        ({"s": f"{EXAMPLES}:liar"}, '"s" is a source, and only a node that forwards'),
        ({"t1": f"{EXAMPLES}:liar"}, '"t1" is a sink'),
        ({"v9": f"{EXAMPLES}:liar"}, "v9"),
        ({"v3": f"{EXAMPLES}:lair"}, 'did you mean "liar"'),
        ({"v3": str(EXAMPLES)}, "name a file and a function"),
        ({"v3": "absent.py:liar"}, "No such file"),
        ({"v3": f"{ROOT / 'Makefile'}:liar"}, "Makefile, line 1"),
        ({"v3": print}, "name its file"),
    ],
)
def test_a_bad_relay_is_refused_before_anything_starts(relays, complaint):
    with pytest.raises(InputError, match=complaint):
        Emulation("paper", backend="sim", relays=relays)


def test_the_commands_tell_of_a_relay_and_of_its_failure(cli, relay, tmp_path):
    (tmp_path / "data").write_bytes(b"data")
    cli.ok("up", "paper", "--backend", "sim", "--relay", f"v3={relay('return 1 / 0')}")
    assert "own relay ran on v3" in cli.here("status").out
    for command in (["send", "data"], ["down"]):
        outcome = cli.here(*command)
        assert outcome.status == 1 and "return 1 / 0" in outcome.err and "ZeroDivisionError" in outcome.err
    cli.here("up", "paper", "--relay", "v3=a.py:one", "--relay", "v3=a.py:other").refused(2, "twice")
