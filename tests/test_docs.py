"""The examples of the manual run as written, and its links lead somewhere."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main

import slores_ooc as so
from slores_ooc.cli.app import app
from tests.examples import write_examples

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = typer.main.get_command(app).commands


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)
    return [text for language, text in found if language in languages]


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh", "python")], ids=lambda page: page.name)
def test_examples_run(page, tmp_path):
    write_examples(tmp_path)
    env = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", "MPLBACKEND": "Agg"}
    for runner, language in ((["bash", "-euc"], "sh"), ([sys.executable, "-c"], "python")):
        if script := "\n".join(blocks(page, language)):
            result = subprocess.run([*runner, script], cwd=tmp_path, env=env, capture_output=True, text=True)
            assert result.returncode == 0, result.stderr


def test_commands_on_outside_data_use_real_flags():
    text = "\n".join(block for page in PAGES for block in blocks(page, "console", "bash", "text"))
    lines = re.findall(r"\bslores (\w+ [^&\n#]*)", text)
    assert len(lines) > 10
    for name, *arguments in map(shlex.split, lines):
        known = {flag for parameter in COMMANDS[name].params for flag in parameter.opts}
        assert {argument for argument in arguments if argument.startswith("--")} <= known


def test_every_flag_and_public_name_is_documented():
    text = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)
    flags = [(one.opts + one.secondary_opts) for command in COMMANDS.values() for one in command.params]
    assert [names for names in flags if names[0].startswith("--") and not any(name in text for name in names)] == []
    assert [name for name in so.__all__ if getattr(so, name) and name not in text] == ["__version__"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        other = page.parent / target if target else page
        assert other.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", other.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-")) for heading in headings]
