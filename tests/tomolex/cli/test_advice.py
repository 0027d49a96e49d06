"""What `--help` and `inspect` advise."""

import re
import shlex

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from tests.scans import phantoms
from tomolex.cli import cli


def printed(*words):
    result = CliRunner().invoke(cli, words, env={"COLUMNS": "80"}, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.mark.parametrize("name", ["reconstruct", "learn", "compare"])
def test_help_is_short_and_true_and_help_all_has_the_rest(name):
    lines = (text := printed(name, "--help")).splitlines()
    assert len(lines) <= 60
    assert max(map(len, lines)) <= 80
    assert lines[0] == "Examples:"
    command = typer.main.get_command(cli).commands[name]
    flags = {flag for each in command.get_params(command.context_class(command)) for flag in each.opts}
    assert set(re.findall(r"^  (?:-o, )?(--[a-z-]+)", text, re.MULTILINE)) < flags
    for example in text.split("\n\n")[0].replace("\\\n", "").splitlines()[1:]:
        command.make_context(name, shlex.split(example)[2:])
    assert "--expires-in" not in text
    assert "--expires-in" in printed(name, "--help-all")


@pytest.mark.parametrize(
    ("angles", "source", "advice"),
    [
        (phantoms.degrees(90), None, "Try --angles 0:180deg"),
        (phantoms.degrees(120, 360), None, "Try --angles 0:360deg"),
        (np.linspace(0, 360, 121), None, "Try --angles 0:360deg --angles-endpoint"),
        (phantoms.degrees(120, 360), 130, "Try --angles 0:360deg"),
        (phantoms.degrees(90, 250), None, "give them with --angles."),
        (phantoms.degrees(8), None, "give them with --angles."),
    ],
)
def test_inspect_suggests_what_the_views_show_or_nothing(angles, source, advice, tmp_path):
    np.save(path := tmp_path / "scan.npy", phantoms.noisy(phantoms.sinogram(angles, source=source), 0.005))
    assert printed("inspect", str(path)).endswith(f"{advice}\n")
