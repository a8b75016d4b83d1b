"""Makes the pictures in docs/figures: python scripts/figures.py [drawings] [page] [sweeps]"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

from slnc.controller import Emulation, custom_plan, draw, plan, run_scenario
from slnc.controller.core import LinearCode, make_field
from slnc.topologies import load

ROOT = Path(__file__).parents[1]
FIGURES = ROOT / "docs" / "figures"
SWEEPS = {  # each example, and the figure of its report that the manual shows
    "rate-against-level": "goodput",
    "delivery-against-loss": "delivery",
    "leakage-against-taps": "leakage",
    "schemes-on-rediris": "schemes-goodput",
    "schemes-on-the-butterfly": "schemes-goodput",
    "delivery-through-failures": "schemes-delivery",
    "tcp-against-level": "tcp.mbit",
}
EXPECTED_WARNINGS = ("cannot work, and is left out", "had no effect")


def drawings() -> None:
    kernels = {"s": [[1, 0], [0, 1]], "v1": [[1, 1]], "v2": [[1, 1]], "v3": [[1], [1]], "v4": [[1, 1]]}
    code = LinearCode.from_kernels(load("butterfly"), make_field(5), kernels)
    draw(custom_plan(code, {(2, 0): [[1, 0], [0, 1]], (1, 1): [[1, 1], [1, 2]]}), FIGURES / "butterfly.svg", 1, 1)
    draw(plan("paper", field=7), FIGURES / "paper.svg", 2, 1, tap=["e1", "e9"])


def page() -> None:
    command = [Path(sys.executable).with_name("slnc"), "view", "--no-browser", "--name", "paper"]
    with (
        Emulation("paper", name="paper", rate=1, level=0) as emulation,
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as view,
        sync_playwright() as playwright,
    ):
        try:
            assert view.stdout
            emulation.link("e8", bw=20, delay=5)
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            shown = browser.new_page(viewport={"width": 1280, "height": 720})
            shown.goto(view.stdout.readline())
            shown.get_by_text("Start traffic").click()
            shown.wait_for_timeout(25_000)
            shown.get_by_label("edge e9,").press("Enter")
            shown.wait_for_timeout(15_000)
            shown.get_by_label("rate 1, level 1").click()
            shown.wait_for_timeout(3_400)
            shown.screenshot(path=FIGURES / "live.png")
        finally:
            view.terminate()


def sweeps() -> None:
    for name, figure in SWEEPS.items():
        with tempfile.TemporaryDirectory() as folder:
            summary = run_scenario(ROOT / "examples" / f"sweep-{name}.toml", folder)
            doubts = [each for each in summary["warnings"] if not any(map(each.count, EXPECTED_WARNINGS))]
            if summary["errors"] or doubts:
                sys.exit("\n".join(summary["errors"] + doubts))
            shutil.copyfile(Path(folder, "figures", f"{figure}.svg"), FIGURES / f"{name}.svg")


if __name__ == "__main__":
    makers = {"drawings": drawings, "page": page, "sweeps": sweeps}
    for chosen in sys.argv[1:] or makers:
        makers[chosen]()
