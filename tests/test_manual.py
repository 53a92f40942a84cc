"""Every example, and every Python snippet in the docs, runs."""

import re
import runpy
from pathlib import Path

import pytest
from clouds import leaking
from matplotlib import pyplot

import widestencil as ws

ROOT = Path(__file__).parents[1]
EXAMPLES = sorted(ROOT.glob("examples/*.py"))
# test_mpi.py runs the page on clusters.
PAGES = [p for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if p.stem != "clusters"]


def snippets(page):
    return "\n".join(re.findall("```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL))


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda p: p.stem)
def test_example_draws_the_gallerys_picture(script):
    assert runpy.run_path(str(script))["solution"].residual < (
        1e-7 if script.stem == "carried_image" else 1e-8  # a map's own tolerance
    )
    assert Path(f"{script.stem}.png").exists()
    assert f"images/{script.stem}.png" in (ROOT / "docs/gallery.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("page", [p for p in PAGES if snippets(p)], ids=lambda p: p.stem)
def test_snippets_run(page):
    names = {}
    exec(snippets(page), names)
    assert any(isinstance(value, ws.Solution | ws.Cloud) for value in names.values())


@leaking
def test_the_downstream_file_runs_and_uses_every_public_name():
    file = ROOT / "tests/downstream.py"
    runpy.run_path(str(file))
    assert set(re.findall(r"\bws\.(\w+)", file.read_text(encoding="utf-8"))) >= set(ws.__all__)
