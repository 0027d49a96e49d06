"""The manual stays true to the code."""

import re
import shlex
import subprocess
import sys

import pytest
import typer

from docs import notices, options
from tests.docs.pages import PAGES, ROOT, examples
from tomolex.cli import cli

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def test_the_options_page_is_current():
    assert options.PAGE.read_text(encoding="utf-8") == options.page(), "run `python -m docs.options`"


def test_the_notices_page_is_current():
    assert notices.PAGE.read_text(encoding="utf-8") == notices.page(), "run `python -m docs.notices`"


def test_a_notices_code_has_one_severity_and_its_field_exists():
    kinds = notices.kinds()
    assert len({(kind.code, kind.severity) for kind in kinds}) == len({kind.code for kind in kinds}) > 50
    listed = options.page()
    for kind in kinds:
        assert re.fullmatch("[a-z_]+", kind.code)
        assert not kind.field or f"`{kind.field}`" in listed or f"### {kind.field}" in listed, kind.code


@each_page
def test_links_lead_somewhere(page):
    def anchors(path):
        headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_commands_use_flags_that_exist():
    blocks = "\n".join(block for page in PAGES for block in examples(page, "sh")).replace("\\\n", "")
    lines = re.findall(r"^tomolex .*", blocks, re.MULTILINE)
    top = typer.main.get_command(cli)
    for line in lines:
        command, words = top, shlex.split(line, comments=True)[1:]
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        parameters = command.get_params(typer.Context(command))
        known = {flag for parameter in parameters for flag in (*parameter.opts, *parameter.secondary_opts)}
        assert {word for word in words if re.match("--?[a-z]", word)} <= known, line
    assert len(lines) > 10


def test_the_citation_file_is_valid():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.citation-file-format"]
    subprocess.run([*check, ROOT / "CITATION.cff"], check=True)
