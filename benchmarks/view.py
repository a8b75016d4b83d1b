"""What the live page costs in goodput, with a real browser on the same cores, and how soon it shows a change."""

import shutil
import subprocess
import time
from statistics import median
from typing import Any

from playwright.sync_api import sync_playwright

from benchmarks.common import SLNC, UNLIMITED_MBIT, at_least, at_most, plan_with, show
from slnc.controller import Emulation, plan

_TURNS, _SECONDS, _SWITCHES = 12, 2.5, 12


def goodput(emulation: Emulation) -> float:
    sink = emulation.plan.code.network.sinks[0]
    before, started = emulation.status()["nodes"][sink]["bytes"], time.perf_counter()
    time.sleep(_SECONDS)
    return (emulation.status()["nodes"][sink]["bytes"] - before) / (time.perf_counter() - started)


def seconds_to_show(emulation: Emulation, page: Any, level: int) -> float:
    page.wait_for_timeout(370)
    started = time.perf_counter()
    emulation.switch(level=level)
    while f"level {level}" not in page.text_content("#mode"):
        page.wait_for_timeout(5)
    return time.perf_counter() - started


def measure(emulation: Emulation, page: Any, address: str) -> None:
    hosts, ratios = len(emulation.plan.code.network.nodes), []
    emulation.generate(UNLIMITED_MBIT)
    for _ in range(_TURNS):
        page.goto("about:blank")
        time.sleep(1)
        unwatched = goodput(emulation)
        page.goto(address)
        page.wait_for_selector(".edge.busy", state="attached")
        time.sleep(1)
        ratios.append(goodput(emulation) / unwatched)
    at_least(f"{hosts} hosts, goodput with the page open / without", median(ratios), 0.95)
    show(f"{hosts} hosts, the turns", f"from {min(ratios):.2f} to {max(ratios):.2f}")
    slowest = max(seconds_to_show(emulation, page, 1 + turn % 2) for turn in range(_SWITCHES))
    at_most(f"{hosts} hosts, slowest from a switch to the page, under full load", slowest, 0.5, " s")


def main() -> None:
    if not (chromium := shutil.which("chromium")):
        return show("not measured", "Chromium is not installed")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page(viewport={"width": 1280, "height": 720})
        for family in (plan("paper"), plan_with(102)):
            with Emulation(family, rate=3, level=0) as emulation:
                command = [SLNC, "view", "--no-browser", "--name", emulation.name]
                with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as view:
                    assert view.stdout
                    try:
                        measure(emulation, page, view.stdout.readline().strip())
                    finally:
                        view.terminate()
