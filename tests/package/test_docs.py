"""The manual keeps up with the product."""

import re
from importlib import import_module
from types import ModuleType
from typing import get_args

import pytest
from pydantic import BaseModel
from typer.main import get_command

from dsp.flags import Flag, to_mask
from service.cli import build_app
from service.config.model import Config
from tests.paths import PROJECT

PAGES = {path: path.read_text() for path in [PROJECT / "README.md", *PROJECT.glob("docs/*.md")]}
MANUAL = "\n".join(PAGES.values())
WORDS = set(re.findall(r"\w+", MANUAL))


def anchors(text):
    headings = re.findall(r"(?m)^#+ (.*)$", text)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def keys_of(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield name
            yield from keys_of(field.annotation)
    for inner in get_args(annotation):
        yield from keys_of(inner)


def exported_by(package):
    names = import_module(package).__all__
    loaded = __import__(package, fromlist=names)
    for name in names:
        yield name
        if isinstance(value := getattr(loaded, name), ModuleType):
            yield from value.__all__


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page]):
        path = (page.parent / target).resolve() if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(PAGES[path]), f"{target}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[PROJECT / "README.md"]
    assert [page.name for page in PROJECT.glob("docs/*.md") if page.name not in readme] == []


def test_every_command_is_listed():
    listed = PAGES[PROJECT / "docs/commands.md"]
    assert [name for name in get_command(build_app()).commands if f"`{name}`" not in listed] == []


def test_every_flag_is_listed_with_its_value():
    listed = PAGES[PROJECT / "docs/flags.md"]
    values = {f: f"`QC2` {n}" if (n := to_mask([f], 1)) else to_mask([f]) for f in Flag}
    assert [flag for flag in Flag if f"| `{flag}` | {values[flag]} |" not in listed] == []


def test_every_config_key_is_named():
    assert set(keys_of(Config)) - WORDS == set()


@pytest.mark.parametrize("package", ["dsp", "hal", "hal.linux", "hal.sim", "service"])
def test_every_public_name_is_named(package):
    assert set(exported_by(package)) - WORDS == set()


def test_the_map_names_real_files_and_what_is_in_them():
    text = " ".join(PAGES[PROJECT / "docs/architecture.md"].split())
    paths = re.findall(r"`((?:dsp|hal|service|tests)/[\w/.]*)`", text)
    assert [path for path in paths if not (PROJECT / path).exists()] == []
    named = re.findall(r"`([\w.]+)` (?:in|from) `([\w/]+\.py)`", text)
    assert len(named) > 20
    for name, path in named:
        for part in name.split("."):
            defined = rf"(def|class) {part}\b|^{part}\b"
            assert re.search(defined, (PROJECT / path).read_text(), re.MULTILINE), (name, path)
