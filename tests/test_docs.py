"""The manual's examples run as they are written, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

import geocal

ROOT = Path(__file__).parents[1]
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
EXAMPLE = re.compile(r"(?<!<!-- not run -->\n)```python\n(.*?)```", re.DOTALL)


@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if EXAMPLE.search(text)])
def test_examples_run_without_a_warning(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case = geocal.datasets.synthetic()
    case.survey.calib.to_file("survey.csv")
    case.model.wind.to_text("wind.txt")
    case.model.to_config("inversion.conf")
    code = "\n".join(EXAMPLE.findall(PAGES[page]))
    exec(compile(code, page, "exec"), {"__name__": "example"})
    for written in re.findall(r'\.(?:save|to_config|to_file|to_geotiff)\("([^"]+)"', code):
        assert Path(written).stat().st_size


def test_the_readme_links_every_page():
    linked = set(re.findall(r"\]\((?!https:)([^)#]+)", PAGES["README.md"]))
    assert all((ROOT / target).exists() for target in linked)
    assert linked >= set(PAGES) - {"README.md", "docs/index.md"}
