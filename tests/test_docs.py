"""Runs every example in the docstrings, the README and the manual."""

import doctest
import importlib
import pkgutil
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import jlfast as jl

ROOT = Path(__file__).resolve().parents[1]
MODULES = ["jlfast", *(info.name for info in pkgutil.walk_packages(jl.__path__, "jlfast."))]
PUBLIC = [
    getattr(m, name)
    for m in (jl, *(getattr(jl, sub) for sub in jl._SUBMODULES))
    for name in m.__all__
]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("name", MODULES)
def test_docstring_examples(name):
    module = importlib.import_module(name)
    assert doctest.testmod(module, extraglobs={"np": np, "jl": jl}).failed == 0


@pytest.mark.parametrize("thing", PUBLIC, ids=lambda thing: thing.__name__)
def test_public_functions_have_examples(thing):
    assert ">>>" in thing.__doc__ or hasattr(thing, "__dataclass_fields__")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages(page, tmp_path, monkeypatch):
    text = page.read_text(encoding="utf-8")
    for link in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(compile(code, page.name, "exec"), namespace)


@pytest.mark.parametrize("name", ["CMakeLists.txt", "main.cpp"])
def test_the_manual_shows_the_project_that_ci_builds(name):
    source = (ROOT / "docs" / "examples" / "consumer" / name).read_text()
    assert source in (ROOT / "docs" / "cpp.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["single_pixel_camera", "mri"])
def test_imaging_examples(name, tmp_path, monkeypatch):
    pytest.importorskip("pywt")
    pytest.importorskip("skimage")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "docs" / "examples")
    minimum_norm, recovered = runpy.run_path(str(ROOT / "docs" / "examples" / f"{name}.py"))["psnr"]
    assert recovered > minimum_norm + 1
    assert (tmp_path / f"{name}.png").exists()
