"""A report's files: vector figures, and one HTML page that fetches nothing and runs nothing."""

from collections.abc import Iterable, Iterator, Mapping
from html import escape
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from slnc.controller.files import make_folder, write_whole
from slnc.controller.reports.pictures.style import render

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def write_figures(folder: Path, figures: Mapping[str, Figure]) -> dict[str, str]:
    """Call it while `styled`. Returns each as HTML."""
    pictures = {}
    for name, figure in figures.items():
        svg = render(figure, "svg")
        write_whole(make_folder(folder / "figures") / f"{name}.svg", svg)
        write_whole(folder / "figures" / f"{name}.pdf", render(figure, "pdf"))
        pictures[name] = _inline(svg.decode())
    return pictures


def write_page(folder: Path, title: str, facts: str, body: str, run: Mapping[str, Any]) -> None:
    """Only the `body` is HTML. `run` is what run.json holds."""
    style = Path(__file__).with_name("report.css").read_text()
    made_with = ", ".join(_provenance(run))
    page = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)} · slnc report</title><style>{style}</style></head>
<body><main><h1>{escape(title)}</h1><p class="facts">{escape(facts)}</p>
{body}
<footer>The data is in tables/, as CSV, and the figures are in figures/, as SVG and PDF. {escape(made_with)}</footer>
</main></body></html>
"""
    write_whole(folder / "report.html", page.encode(errors="replace"))


def paragraphs(sentences: Iterable[str], kind: str) -> str:
    """`kind` is a class of the style sheet."""
    return "".join(f'<p class="{kind}">{escape(sentence)}</p>' for sentence in sentences)


def as_a_sentence(problem: str) -> str:
    """One that ends in a traceback gets no full stop."""
    return f"{problem[0].upper()}{problem[1:]}" + ("" if "\n" in problem else ".")


def _provenance(run: Mapping[str, Any]) -> Iterator[str]:
    yield from (f"{name} {version}" for name, version in run.get("versions", {}).items())
    if run.get("commit"):
        yield f"commit {str(run['commit'])[:12]}" + (" with changes" if run.get("modified") else "")
    if run.get("processor"):
        yield str(run["processor"])


def _inline(svg: str) -> str:
    opening = svg[svg.index("<svg") : svg.index("<metadata>")]
    _, _, drawing = svg.partition("</metadata>")
    return f"<figure>{opening}{drawing}</figure>"
