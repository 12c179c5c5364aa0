"""Each command's help is one screen, and no released option is lost."""

import re
from pathlib import Path

import pytest

from qbkaldi.cli.main import COMMANDS

SCREEN_LINES = 42
SCREEN_COLUMNS = 80
MOST_OPTIONS = 13
RELEASED = Path(__file__).parent.parent / "samples" / "options-0.1.0.txt"


@pytest.fixture(autouse=True)
def narrow_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", str(SCREEN_COLUMNS))


def options_in(page):
    return re.findall(r"^  (--?[a-z][\w-]*)", page, re.MULTILINE)


def assert_one_screen(page):
    lines = page.splitlines()
    assert len(lines) <= SCREEN_LINES
    assert [line for line in lines if len(line) > SCREEN_COLUMNS] == []


def test_the_overview_lists_every_command_on_one_screen(qbkaldi):
    page = qbkaldi("--help").out
    assert_one_screen(page)
    assert re.findall(r"^  ([\w-]+)", page, re.MULTILINE) == COMMANDS


@pytest.mark.parametrize("command", COMMANDS)
def test_help_is_one_screen_with_an_example(qbkaldi, command):
    page = qbkaldi(command, "--help").out
    assert_one_screen(page)
    assert f"example:\n  qbkaldi {command}" in page
    assert len(options_in(page)) <= MOST_OPTIONS
    assert set(options_in(page)) < set(options_in(qbkaldi(command, "--help-all").out))


def test_help_is_given_whatever_else_was_typed(qbkaldi):
    assert (
        qbkaldi("adapt", "data", "--config", "absent.conf", "-h").out
        == qbkaldi("adapt", "--help").out
    )


def test_every_released_option_is_still_listed(qbkaldi):
    for line in RELEASED.read_text().splitlines():
        command, *released = line.split()
        listed = options_in(qbkaldi(command, "--help-all").out)
        assert set(released) - set(listed) == set(), command
