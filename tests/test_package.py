"""The shape of the package: its layers, its public surface and its metadata."""

import ast
import inspect
import re
import tomllib
from pathlib import Path

import pytest

import geocal
import geocal.studies

ROOT = Path(__file__).parents[1]
LAYERS = [
    "errors",
    "_support",
    "_tables",
    "_spatial",
    "_geostats",
    "_analysis",
    "_models",
    "_storage",
    "_likelihood",
    "_fitting",
    "_inference",
    "_tephra",
    "_loading",
    "_plotting",
    "_accessor",
    "datasets",
    "__init__",
    "studies",
    "cli",
    "__main__",
]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (geocal, geocal.datasets, geocal.studies)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}


def imported_layers(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "geocal":
            for part in node.module.split(".")[1:2] or [alias.name for alias in node.names]:
                yield part if part in LAYERS else "__init__"


def test_imports_run_one_way():
    for file in (ROOT / "geocal").rglob("*.py"):
        layer = file.relative_to(ROOT / "geocal").parts[0].removesuffix(".py")
        imported = set(imported_layers(file))
        assert imported <= set(LAYERS[: LAYERS.index(layer) + 1]), file
        if layer == "_geostats":
            assert "_spatial" not in imported, file
        if layer == "studies":
            assert {name for name in imported if name.startswith("_")} <= {
                "_support",
                "__init__",
            }, file


def test_nothing_is_public_by_accident():
    assert {name for name in vars(geocal) if not name.startswith("_")} - {
        "cli",
        "errors",
        "studies",
    } == set(geocal.__all__)


@pytest.mark.parametrize("name", PUBLIC)
def test_public_names_are_documented(name):
    item = PUBLIC[name]
    assert name in (ROOT / "docs/api.md").read_text(encoding="utf-8")
    if not (inspect.isclass(item) and issubclass(item, Exception)):
        assert ">>>" in item.__doc__
        for member, value in vars(item).items():
            assert (
                member.startswith("_")
                or not (callable(value) or isinstance(value, property))
                or value.__doc__
            ), member


def test_environment_is_in_step_with_the_project():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    listed = set(re.findall(r"- (\S+>=\S+)", (ROOT / "environment.yml").read_text()))
    assert listed == {*project["dependencies"], f"python{project['requires-python']}"}
    assert f"version: {geocal.__version__}\n" in (ROOT / "CITATION.cff").read_text()
