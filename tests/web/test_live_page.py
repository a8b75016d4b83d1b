"""`slnc view` in a real browser, on a real emulation."""

import asyncio
import contextlib
import itertools
import os
import re
import shutil
import signal
import subprocess
import urllib.error
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import urlsplit

import aiohttp
import networkx as nx
import pytest
from helpers import ROOT, SLNC, eventually, need, unavailable
from playwright.sync_api import expect, sync_playwright

from slnc.controller import Emulation, plan, write_report
from slnc.controller.web.lines import MessageLog

expect.set_options(timeout=15_000)
MARKUP = "<img src=x onerror=alert(1)>&amp;"
SHARED = f"shared-{os.getpid()}"


@contextlib.contextmanager
def viewing(name):
    """Gives the address."""
    command = [SLNC, "view", "--no-browser", "--name", name]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as view:
        try:
            yield view.stdout.readline().strip()
        finally:
            view.send_signal(signal.SIGINT)
            complaints = view.communicate(timeout=30)[1]
    assert view.returncode == 0 and "Traceback" not in complaints, complaints


@contextlib.contextmanager
def simulated(plan, log_dir, **options):
    """In the background, where virtual time keeps pace with the page."""
    with Emulation(plan, backend="sim", background=True, log_dir=log_dir, name=SHARED, **options) as emulation:
        yield emulation


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not program:
        unavailable("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, chromium_sandbox=False)


@pytest.fixture
def page(browser):
    """It fails the test on any error of a script, any dialog, and any request for another machine."""
    page, troubles = browser.new_page(viewport={"width": 1280, "height": 720}), []
    page.on("pageerror", troubles.append)
    page.on("dialog", troubles.append)
    page.on("request", lambda request: request.url.startswith("http://127.0.0.1:") or troubles.append(request.url))
    yield page
    page.close()
    assert troubles == []


@pytest.fixture(scope="module")
def shared_address():
    """One `slnc view` finds each test's emulation in turn, which saves its start-up."""
    with viewing(SHARED) as printed:
        yield printed


@pytest.fixture
def show(page, shared_address, tmp_path):
    """Starts a simulated emulation, and opens its page."""
    with contextlib.ExitStack() as running:

        def start(plan, **options):
            emulation = running.enter_context(simulated(plan, tmp_path / "logs", **options))
            page.goto(shared_address)
            expect(page.locator("#updates")).to_contain_text("Code updates")
            return emulation

        yield start
        running.close()
        expect(page.get_by_role("alert")).to_contain_text("The emulation is gone")


def label_of(page, name):
    return page.locator(".label").filter(has=page.get_by_text(name, exact=True)).locator("text")


def shape(page, name):
    return page.get_by_role("button", name=re.compile(rf"^\w+ {re.escape(name)}(,|$)"))


def click_on_edge(page, name):
    """With the mouse, a third of the way along."""
    place = """edge => {
        const line = edge.lastChild;
        const point = line.getPointAtLength(line.getTotalLength() / 3).matrixTransform(line.getScreenCTM());
        return [point.x, point.y];
    }"""
    page.mouse.click(*shape(page, name).evaluate(place))


def say(page, text):
    """Returns the line's cells: the attacker's, and each sink's."""
    rows = page.locator("#lines tr")
    before = rows.count()
    page.get_by_label("A line to send").fill(text)
    page.keyboard.press("Enter")
    expect(rows).to_have_count(before + 1)
    expect(rows.first).not_to_contain_text("…")
    return rows.first.locator("td").all_inner_texts()


@pytest.mark.mininet
def test_the_text_turns_to_noise_as_the_level_rises_and_no_relay_changes(page):
    with Emulation("paper", rate=1, level=0) as emulation, viewing(emulation.name) as address:
        page.goto(address)
        click_on_edge(page, "e1")
        expect(page.locator("#verdict")).to_have_text("Listening…")
        assert say(page, "attack at dawn") == ["attack at dawn"] * 3
        expect(page.locator("#verdict")).to_have_text("leaks")

        page.get_by_label("rate 1, level 1").click()
        expect(page.locator("#mode")).to_have_text("rate 1, level 1")
        noise, *at_the_sinks = say(page, "attack at dawn")
        assert at_the_sinks == ["attack at dawn"] * 2
        assert 10 <= len(noise) <= len("attack at dawn") and "attack" not in noise
        expect(page.locator("#verdict")).to_have_text("secure")

        shape(page, "v3").click()
        expect(page.locator("#findings")).to_contain_text("On node v3 (e6, e7), e1, at (1, 1), it should learn 1")
        expect(page.locator("#verdict")).to_have_text("Listening…")
        assert say(page, "too many taps")[0] == "too many taps"
        expect(shape(page, "s")).to_have_text("2")
        assert {shape(page, relay).text_content() for relay in ("v1", "v2", "v3", "v4")} == {"1"}
        assert emulation.status()["level"] == 1


@pytest.mark.mininet
def test_links_and_traffic_change_from_the_page_and_from_the_command_line(page, cli):
    need("nft")
    with Emulation("paper") as emulation, viewing(emulation.name) as address:
        page.goto(address)
        for tool, edge, setting, value in (
            ("cut", "e1", "up", False),
            ("lose", "e5", "loss", 30),
            ("jam", "e10", "corrupt", 30),
        ):
            page.get_by_label(tool, exact=True).check()
            click_on_edge(page, edge)
            eventually(lambda: emulation.status()["edges"][edge][setting] == value)  # noqa: B023
        assert say(page, "for one") == ["no tap", "lost", "for one"]
        page.get_by_text("Mend all").click()
        expect(page.locator(".edge.cut, .edge.lossy, .edge.jammed")).to_have_count(0)

        page.get_by_text("Start traffic").click()
        expect(page.locator(".edge.busy")).to_have_count(11)
        expect(page.locator("#legend")).to_contain_text(re.compile(r"t2 (9|10)\.\d Mbit/s"))
        cli.ok("switch", "--name", emulation.name, 1, 2)
        expect(page.get_by_label("rate 1, level 2")).to_have_attribute("aria-pressed", "true")
        cli.ok("link", "--name", emulation.name, "e9", "down")
        expect(shape(page, "e9")).to_have_class(re.compile("cut"))
        expect(shape(page, "e10")).not_to_have_class(re.compile("busy"))


@pytest.mark.mininet
def test_it_says_when_the_emulation_has_gone_and_finds_the_next_whose_names_stay_text(page):
    name = f"viewed-{os.getpid()}"
    with viewing(name) as address:
        page.goto(address)
        expect(page.get_by_role("alert")).to_contain_text("The emulation is gone")
        with Emulation("butterfly", name=name):
            expect(page.locator(".node")).to_have_count(7)
            expect(page.locator("#notice")).to_be_empty()
        expect(page.get_by_role("alert")).to_contain_text("The emulation is gone")
        with Emulation(plan(nx.DiGraph([("s", "__proto__"), ("__proto__", MARKUP), ("s", MARKUP)])), name=name):
            expect(page.locator(".node")).to_have_count(3)
            assert say(page, MARKUP) == ["no tap", MARKUP]
            expect(page.locator("#lines-head")).to_contain_text(MARKUP)
            assert page.locator("img").count() == 0
    expect(page.get_by_role("alert")).to_contain_text("`slnc view` has ended")


def test_a_hundred_nodes_fit_one_screen_and_the_keyboard_reaches_everything(page, show):
    show(plan("layered,3,33", construction="universal"))
    expect(page.locator("#updates")).to_have_text("Code updates: 1 at the source; 1 at each of 99 relays.")
    assert page.evaluate("document.documentElement.scrollHeight <= innerHeight")
    focused = []
    for _ in range(15):
        page.keyboard.press("Tab")
        focused.append(page.evaluate("document.activeElement.ariaLabel ?? document.activeElement.textContent"))
        if focused[-1].startswith("edge e1,"):
            page.keyboard.press("ArrowRight")
            page.keyboard.press("Enter")
        elif focused[-1] == "rate 1, level 0":
            page.keyboard.press("ArrowUp")
            page.keyboard.press("Space")
    assert {"A line to send", "Start traffic"} <= set(focused)
    expect(page.locator("#findings")).to_contain_text("On e2, at (1, 1)")


def test_a_named_set_is_tapped_by_its_button_and_a_tap_outside_the_model_is_told(page, show):
    show(ROOT / "examples/ducts.toml")
    expect(page.locator("#about")).to_contain_text("3 wiretap sets")
    expect(label_of(page, "e1 [street]")).to_be_visible()
    expect(page.locator("#modes button")).to_have_text(
        ["1,0", "1,1", "1,2", "2,0", "2,1", "3,0", "4,0", "0,0", "0,1", "0,2"]
    )
    page.get_by_label("set street").click()
    expect(page.locator("#verdict")).to_have_text("Listening…")
    expect(page.locator('.edge[aria-pressed="true"]')).to_have_count(2)
    assert "dawn" not in say(page, "attack at dawn")[0]
    expect(page.locator("#findings")).to_contain_text("On street (e1, e2), at (2, 1), it learnt nothing")
    expect(page.locator("#outside")).to_be_empty()

    page.get_by_label("set bridge").click()
    expect(page.locator("#outside")).to_contain_text("2 taps (street, bridge), and the level is 1")
    page.get_by_label("rate 1, level 2").click()
    expect(page.locator("#outside")).to_be_empty()
    shape(page, "e4").press("Enter")
    expect(page.locator("#outside")).to_have_text("Outside the model: no wiretap set has e4.")


def test_many_modes_are_picked_from_lists_and_a_link_tells_its_lanes(page, show):
    graph = nx.MultiDiGraph([("s", "t", {"bw": bw}) for bw in (10, 10, 4.5)])
    show(plan(graph, unit=1, for_level=0))
    expect(page.locator("#about")).to_contain_text("lanes of 1 Mbit/s")
    expect(label_of(page, "e3")).to_have_text(["e3", "4.5 Mbit/s", "4 lanes, 89%"])
    expect(page.locator("#level option")).to_have_text(["0: rates up to 24", "1: rates up to 14", "2: rates up to 4"])
    page.locator("#level").select_option("2")
    expect(page.locator("#mode")).to_have_text("rate 4, level 2")
    page.locator("#rate").select_option("3")
    expect(page.locator("#mode")).to_have_text("rate 3, level 2")
    shape(page, "e3").focus()
    expect(page.locator("#detail")).to_contain_text("4 lanes, 89%")


def test_a_jammed_edge_shows_what_the_sinks_corrected_and_suspect(page, show):
    emulation = show(plan("paper", construction="universal"), rate=1, level=0)
    expect(page.locator("#about")).to_contain_text("in the simulator")
    expect(page.locator("#about")).to_contain_text("scheme coded")
    page.get_by_label("jam", exact=True).check()
    expect(page.locator("#effect")).to_contain_text("Noise replaces the payload")
    for typed in ("", "0", "many", "-5", "101"):
        page.get_by_label("Percent to lose or jam").fill(typed)
        click_on_edge(page, "e2")
        expect(page.get_by_role("alert")).to_contain_text(f"up to 100, not {f'“{typed}”' if typed else 'an empty'}")
    assert emulation.status()["edges"]["e2"]["corrupt"] == 0

    page.get_by_label("Percent to lose or jam").fill("100")
    click_on_edge(page, "e2")
    expect(label_of(page, "e2")).to_have_text(["e2", "100% jammed"])
    expect(page.locator("#notice")).to_be_empty()
    assert say(page, "through the noise") == ["no tap", "through the noise", "through the noise"]
    expect(page.locator("#remarks")).to_contain_text("t1 corrected 1 generation and suspects e2.")
    expect(label_of(page, "e2")).to_have_text(["e2", "suspect", "100% jammed"])
    expect(page.locator(".edge.suspect")).to_have_count(1)


def test_a_line_is_sent_whole_or_refused_and_the_totals_count_its_bytes_through_every_tap(page, show):
    emulation = show("paper", rate=1, level=0)
    totals = page.locator("#lines-head small")
    page.get_by_label("A line to send").press_sequentially("x" * 201)
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("at most 200 characters, and this has 201")
    assert emulation.status()["nodes"]["s"]["bytes"] == 0

    shape(page, "v3").click()
    expect(page.locator("#verdict")).to_have_text("Listening…")
    assert say(page, "hello") == ["hello"] * 3
    expect(totals).to_have_text(["5 bytes in all"] * 3)
    click_on_edge(page, "e1")
    expect(page.locator("#verdict")).to_have_text("Listening…")
    assert say(page, "🔑" * 200) == ["🔑" * 200] * 3
    page.get_by_text("Lift the tap").click()
    expect(page.locator("#verdict")).to_have_text("Nobody listens")
    expect(totals).to_have_text(["805 bytes in all"] * 3)


def test_a_line_that_rate_0_held_bears_the_mode_that_it_left_in(page, show):
    emulation = show("paper", rate=0, level=1)
    newest, tap = page.locator("#lines tr").first.locator("th, td"), emulation.tap("e1")
    for switches, left_in in (([(1, 2), (3, 0)], "(1, 2)"), ([(3, 0)], "(1, 1)")):  # never below level 1
        emulation.switch(0, 1)
        page.get_by_label("A line to send").fill(left_in)
        page.keyboard.press("Enter")
        expect(newest).to_have_text(["held", "no tap", "… at the source", "… at the source"])
        for mode in switches:
            emulation.switch(*mode)
        expect(newest).to_have_text([left_in, "no tap", left_in, left_in])
    assert {(row["rate"], row["level"]) for row in tap.stop().modes} == {(1, 2), (1, 1)}


def test_a_line_that_a_cut_or_a_delay_held_up_is_shown_when_it_arrives(page, show):
    emulation = show(nx.DiGraph(itertools.pairwise("sabcdet")), rate=1, level=0)
    emulation.link("e1", up=False)
    emulation.send([bytes(100_000)] * 100)  # more than the window
    page.get_by_label("A line to send").fill("patience")
    page.keyboard.press("Enter")
    expect(page.locator("#lines td")).to_have_text(["no tap", "… at the source"])
    page.get_by_text("Mend all").click()
    expect(page.locator("#lines td")).to_have_text(["no tap", "patience"])

    emulation.link("all", delay=500)
    assert say(page, "late") == ["no tap", "lost"]
    expect(page.locator("#lines td")).to_have_text(["no tap", "late", "no tap", "patience"])


def test_the_rate_box_has_the_rate_and_never_stands_in_the_way_of_stop(page, show):
    emulation, box = show("paper"), page.get_by_label("Mbit/s")
    for mbit in (2, 0.5):  # the first starts the traffic, and the second changes it
        box.fill(str(mbit))
        box.press("Enter")
        eventually(lambda: emulation.status()["traffic_mbit"] == mbit)  # noqa: B023
    emulation.generate(1.5)
    expect(box).to_have_value("1.5")
    page.reload()
    expect(box).to_have_value("1.5")
    box.fill("")
    box.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("not an empty box")
    assert emulation.status()["traffic_mbit"] == 1.5
    page.get_by_text("Stop traffic").click()
    eventually(lambda: emulation.status()["traffic_mbit"] == 0)


@pytest.mark.filterwarnings("ignore:a user's own relay")
def test_what_others_have_set_is_drawn_and_mending_says_what_it_leaves(page, show):
    emulation = show("paper", rate=1, level=1, relays={"v3": f"{ROOT}/examples/own_relays.py:liar"})
    expect(page.locator("#remarks")).to_contain_text("a user's own relay ran on v3")
    emulation.link("e5", bw=20, delay=5, loss=2)
    expect(label_of(page, "e5")).to_have_text(["e5", "2% loss", "20 Mbit/s", "5 ms"])
    page.get_by_text("Mend all").click()
    expect(label_of(page, "e5")).to_have_text(["e5", "20 Mbit/s", "5 ms"])
    expect(page.locator("#remarks")).to_contain_text("leaves in place: bandwidth on e5; delay on e5.")

    others = page.locator("#other-taps li")
    with emulation.tap("e1", nodes=["v3"]):
        expect(page.locator("#verdict")).to_have_text("1 tap from elsewhere")
        expect(page.locator('[data-tapped-by-others="true"]')).to_have_count(4)
        click_on_edge(page, "e4")
        expect(page.locator("#verdict")).to_have_text("Listening…")
        expect(others).to_have_text(
            ["Another program taps node v3 (e6, e7), e1. At (1, 1), it should learn 1 of 1 message symbol."]
        )
    expect(others).to_have_count(0)


LOOKS = """() => {
    const box = (element) => element.getBoundingClientRect();
    const labels = [...document.querySelectorAll(".label:not(.end)")].map((label) => box(label.firstChild));
    const overlap = (a, b) => Math.min(a.right - b.left, b.right - a.left, a.bottom - b.top, b.bottom - a.top) > 1;
    const controls = [...document.querySelectorAll("section, button, input, select, #about li")];
    const findings = document.getElementById("findings");
    return {
        labels: labels.length,
        smallest: Math.min(...[...document.querySelectorAll(".label text")].map((text) => box(text).height)),
        overlaps: labels.filter((a) => labels.some((b) => a !== b && overlap(a, b))).length,
        clipped: controls.filter((each) => box(each).right > box(each.closest("section, body")).right).length,
        is_wider: document.documentElement.scrollWidth > innerWidth,
        hidden_findings: box(findings).bottom - box(findings.parentElement).bottom,
    };
}"""


def test_a_large_network_and_the_findings_can_be_read_at_every_width(page, show):
    show(plan("layered,3,33", construction="universal"))
    shape(page, "e1").press("Enter")
    expect(page.locator("#findings")).to_contain_text("On e1")
    for width in (1400, 900, 390):
        page.set_viewport_size({"width": width, "height": 800})
        page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
        looks = page.evaluate(LOOKS)
        assert looks["labels"] >= 20 and looks["smallest"] >= 12 and looks["hidden_findings"] <= 0, looks
        assert not (looks["overlaps"] or looks["clipped"] or looks["is_wider"]), looks
        expect(page.locator(".label.end")).to_have_text(["s", "t1", "t2"])
    for _ in range(6):
        page.get_by_label("Zoom in").click()
    expect(page.locator(".label:not(.on-edge)")).to_have_count(102)


@pytest.fixture(scope="module")
def address():
    with viewing("nothing-runs") as printed:
        yield printed


def status_of(url, **headers):
    try:
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        return opener.open(urllib.request.Request(url, headers=headers), timeout=10).status
    except urllib.error.HTTPError as error:
        return error.code


def test_every_request_needs_the_token_its_own_host_and_its_own_origin(address):
    root, query = address.split("?")
    port = urlsplit(address).port
    for path in ("", "main.js", "page.css", "live", "nothing"):
        assert {status_of(root + path + wrong) for wrong in ("", "?token=", "?token=%ff", f"?{query[:-1]}")} == {403}
    assert [status_of(f"{root}{path}?{query}") for path in ("", "main.js", "page.css")] == [200] * 3
    assert status_of(address, Host=f"localhost:{port}", Origin=f"http://localhost:{port}") == 200
    assert {status_of(address, Host=host) for host in (f"rebound.example:{port}", "127.0.0.1:1")} == {403}
    assert {status_of(address, Origin=origin) for origin in ("http://other.example", "null", "http://127.0.0.1:1")} == {
        403
    }
    assert {status_of(f"{root}{path}?{query}") for path in ("..%2fserver.py", "%2fetc%2fpasswd", "static/main.js")} == {
        404
    }


def test_it_listens_on_loopback_alone(address):
    port = f":{urlsplit(address).port:04X}"
    tables = [path.read_text() for path in Path("/proc/net").glob("tcp*")]
    rows = [line.split() for table in tables for line in table.splitlines()[1:]]
    assert [local for _, local, _, state, *_ in rows if state == "0A" and local.endswith(port)] == [f"0100007F{port}"]


def test_its_socket_refuses_other_sites_and_all_but_the_pages_commands(address):
    async def converse():
        async with aiohttp.ClientSession() as client:
            url = address.replace("/?", "/live?")
            with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
                await client.ws_connect(url, origin="http://other.example")
            async with client.ws_connect(url) as connection:
                assert (await connection.receive_json(timeout=10))["kind"] == "gone"
                for text in (
                    '{"do": "exec", "command": ["true"]}',
                    '{"do": "say", "text": "a", "file": "b"}',
                    "[",
                    "[]",
                ):
                    await connection.send_str(text)
                    assert "no command of the page" in (await connection.receive_json(timeout=10))["reason"]

    with ThreadPoolExecutor() as thread:  # Playwright has a loop in this one
        thread.submit(asyncio.run, converse()).result()


def test_a_port_that_is_taken_is_refused(address, cli):
    cli.here("view", "--no-browser", "--port", urlsplit(address).port).refused(2, "pick another --port")


@pytest.mark.mininet
def test_a_line_bears_the_mode_that_it_was_sent_in_however_the_switch_was_typed(slnc_emulation, cli):
    messages = MessageLog(slnc_emulation)
    for typed in (["1", "2"], ["3,0"], ["(2, 1)"]):
        cli.here("switch", *typed, "--name", slnc_emulation.name)
        messages.say("a line", is_tapped=False)
    assert [line["mode"] for line in messages.describe()["lines"]] == [(2, 1), (3, 0), (1, 2)]


@pytest.mark.mininet
def test_a_tap_that_the_page_lifts_is_in_the_report_with_its_final_verdict(tmp_path):
    async def tap_and_lift(address, emulation):
        parts, log = urlsplit(address), tmp_path / "taps.jsonl"
        origin = f"http://{parts.netloc}"
        async with (
            aiohttp.ClientSession() as session,
            session.ws_connect(f"{origin}/live?{parts.query}", origin=origin) as connection,
        ):
            while (await connection.receive_json(timeout=60))["kind"] != "state":
                pass  # the server has yet to find the emulation
            await connection.send_json({"do": "tap", "kind": "edge", "name": "e1"})
            await asyncio.to_thread(eventually, lambda: log.exists() and "tap_start" in log.read_text(), 60)
            emulation.send([bytes(1000)] * 100)
            emulation.flush()
            await connection.send_json({"do": "untap"})
            await asyncio.to_thread(eventually, lambda: "tap_end" in log.read_text())

    with (
        Emulation("butterfly", rate=1, level=1, log_dir=tmp_path) as emulation,
        viewing(emulation.name) as address,
        ThreadPoolExecutor() as thread,  # Playwright has a loop in this one
    ):
        thread.submit(asyncio.run, tap_and_lift(address, emulation)).result()
    (tap,) = write_report(tmp_path)["taps"]
    assert (tap["edges"], tap["verdict"], tap["reasons"]) == ("e1", "secure", "")
