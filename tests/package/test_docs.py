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


def anchors(text):
    headings = re.findall(r"(?m)^#+ (.*)$", text)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def keys_of(annotation, block=()):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            inner = list(keys_of(field.annotation, (*block, name)))
            yield from inner or [(*block, name)]
    for inner in get_args(annotation):
        yield from keys_of(inner, block)


def code_words(text):
    """The names that a text sets as code: in backticks, or in a block."""
    return set(re.findall(r"\w+", " ".join(re.findall(r"(?s)```.*?```|`[^`]+`", text))))


def with_linked_pages(text):
    pages = re.findall(r"\]\(([\w-]+\.md)", text)
    return "\n".join([text, *(PAGES[PROJECT / "docs" / page] for page in pages)])


def rows_about(page, name):
    """The rows of a page's tables whose first cell names ``name``."""
    rows = re.findall(r"(?m)^\|.*", PAGES[PROJECT / "docs" / page])
    return "\n".join(row for row in rows if re.search(rf"`{name}[`.(]", row.split("|")[1]))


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


@pytest.mark.parametrize("block", Config.model_fields)
def test_every_config_key_is_in_its_blocks_rows_or_the_pages_that_they_name(block):
    described = code_words(with_linked_pages(rows_about("configuration.md", block)))
    keys = [key for key in keys_of(Config) if key[0] == block]
    assert [".".join(key) for key in keys if not described.issuperset(key)] == []


@pytest.mark.parametrize("package", ["dsp", "hal", "hal.linux", "hal.sim", "service"])
def test_every_public_name_is_in_its_packages_rows_or_the_pages_that_they_name(package):
    top, _, inner = package.partition(".")
    section = PAGES[PROJECT / "docs/python.md"].split(f"## `{top}`")[1].split("\n## ")[0]
    names = import_module(package).__all__
    loaded, missing = __import__(package, fromlist=names), []
    for name in names:
        if isinstance(module := getattr(loaded, name), ModuleType):
            described = code_words(with_linked_pages(rows_about("python.md", name)))
            missing += [f"{name}.{each}" for each in module.__all__ if each not in described]
        else:
            text = with_linked_pages(rows_about("python.md", package)) if inner else section
            missing += [name] * (name not in code_words(text))
    assert missing == []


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
