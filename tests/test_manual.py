"""The README and the docs: their examples run, their links lead somewhere, nothing is left out."""

import doctest
import importlib
import itertools
import json
import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import click
import pytest
from pydantic import BaseModel

import bmacop
from bmacop.cli import bmacop as command_line
from bmacop.config import Settings, settings_from
from bmacop.cycle.publishing import publish_run
from bmacop.cycle.run import forecast_run, ingest_run
from tests.support.needs import REPOSITORY, program
from tests.support.release import unpack_release

PAGES = [*REPOSITORY.glob("*.md"), *sorted(REPOSITORY.glob("docs/*.md"))]
MANUAL = "\n".join(page.read_text() for page in PAGES)


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def pages_with(language):
    pages = [page for page in PAGES if blocks(page.read_text(), language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.fixture
def published(landed, client, redis_url, monkeypatch):
    ingest_run(landed.site, landed.init)
    forecast_run(landed.site, landed.init)
    publish_run(landed.site, client, landed.init)
    monkeypatch.chdir(landed.simulated.folder)
    monkeypatch.setenv("BMACOP_REDIS_URL", redis_url)
    return landed


@pytest.mark.parametrize(
    "module",
    [
        ".".join(path.relative_to(REPOSITORY).with_suffix("").parts).removesuffix(".__init__")
        for path in sorted(REPOSITORY.glob("bmacop/**/*.py"))
        if ">>> " in path.read_text()
    ],
)
def test_the_examples_in_the_docstrings_are_right(module):
    failed, attempted = doctest.testmod(importlib.import_module(module))
    assert attempted > failed == 0


@pages_with("python")
def test_python_examples_run(page, published):
    namespace = {}
    for block in blocks(page.read_text(), "python"):
        exec(compile(block, page.name, "exec"), namespace)
    if page.name == "consumers.md":
        assert (namespace["samples"] == published.samples()[0]).all()
        assert (namespace["forecast"]["tmax"] == published.samples()[:, :, 0]).all()
    else:
        assert len(namespace) > 1


def test_the_redis_cli_example_reads_the_samples(published):
    program("redis-cli", "redis-tools")
    (script,) = blocks((REPOSITORY / "docs/consumers.md").read_text(), "sh")
    summary, numbers = subprocess.check_output(["sh", "-ec", script], text=True).splitlines()
    assert '"station":"X001"' in summary
    assert list(map(float, numbers.split())) == pytest.approx(published.samples()[0, 0, 0, :4])


@pytest.mark.system
def test_the_tutorial_leads_from_a_table_to_an_event(tmp_path, redis_url):
    script = "\n".join(blocks((REPOSITORY / "docs/tutorial.md").read_text(), "sh"))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "BMACOP_REDIS_URL": redis_url}
    printed = subprocess.check_output(
        ["sh", "-ec", script], cwd=tmp_path, env=environment, text=True
    )
    scores = json.loads((tmp_path / "tutorial/results/scores.json").read_text())["variables"][
        "tmin"
    ]
    assert scores["crps_skill_over"]["raw"]["low"] > 0
    assert 0.8 < scores["forecasts"]["bma"]["coverage"] < 0.97
    assert re.search(r"ice.*\d+%", printed, re.DOTALL)
    assert "days_in_a_row" in printed


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    return unpack_release(tmp_path_factory.mktemp("release"))


@pytest.mark.parametrize(
    "page", ["README.md", *(f"docs/{n}.md" for n in ("python", "consumers", "archive"))]
)
def test_the_python_examples_of_release_1_0_still_run(page, published, release):
    namespace = {}
    for block in blocks((release / page).read_text(), "python"):
        exec(compile(block, page, "exec"), namespace)
    assert len(namespace) > 1


def test_the_reader_of_release_1_0_reads_todays_forecast(published, release):
    example = blocks((release / "docs/consumers.md").read_text(), "python")[0]
    check = "print(bmacop.__version__, forecast['tmax'].values.tobytes().hex())"
    printed = subprocess.check_output(
        [sys.executable, "-c", example + check], cwd=release, text=True
    )
    assert printed.split()[-2:] == ["1.0.0", published.samples()[:, :, 0].tobytes().hex()]


def test_the_settings_and_commands_of_release_1_0_are_still_taken(release):
    manual = "\n".join(page.read_text() for page in release.rglob("*.md"))
    for block in blocks(manual, "toml"):
        assert isinstance(settings_from(tomllib.loads(block)), Settings)
    assert_commands_exist(manual)


@pages_with("toml")
def test_settings_examples_are_valid(page):
    for block in blocks(page.read_text(), "toml"):
        assert isinstance(settings_from(tomllib.loads(block)), Settings)


def test_every_command_in_the_examples_exists_with_its_options():
    assert_commands_exist(MANUAL)


def assert_commands_exist(manual):
    shell = "\n".join(blocks(manual, "(?:sh|console)")).replace("\\\n", " ")
    calls = re.findall(r"^(?:\$ )?(?:\.venv/bin/)?bmacop (.+)", shell, re.MULTILINE)
    assert len(calls) > 10
    for call in calls:
        words = shlex.split(call, comments=True)
        name, *words = itertools.takewhile(lambda word: word != "|", words)
        command = command_line.get_command(click.Context(command_line), name)
        assert command, call
        commands = [command, *getattr(command, "commands", {}).values()]
        known = {option for each in commands for param in each.params for option in param.opts}
        assert {word.split("=")[0] for word in words if word.startswith("--")} <= known, call


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text()):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def setting_names(model):
    for name, field in model.model_fields.items():
        is_section = isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel)
        yield from setting_names(field.annotation) if is_section else [name]


def test_every_setting_command_and_public_name_is_documented():
    assert [n for n in setting_names(Settings) if not re.search(rf"[`.]{n}\b", MANUAL)] == []
    commands = command_line.list_commands(click.Context(command_line))
    assert [name for name in commands if f"bmacop {name}" not in MANUAL] == []
    api = (REPOSITORY / "docs/python.md").read_text()
    assert [n for n in bmacop.__all__ if f"`{n}" not in api or not getattr(bmacop, n)] == []
