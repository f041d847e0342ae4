"""Every `afd` command that the README and the docs show is parsed, and run if it needs no robot."""

import re
import shlex
from pathlib import Path

import pytest

from afd_ros import load_problem
from afd_ros.cli.arguments import parser

ROOT = Path(__file__).resolve().parents[2]
PAGES = {path.name: path.read_text() for path in (ROOT / "README.md", *ROOT.glob("docs/*.md"))}
WITHOUT_ROS = ("init", "check", "plan", "verify", "simulate", "replay", "mildest")
NEED_NO_OPERAND = ("init", "demo", "test", "rover")


def commands(page):
    """Each command's words, and whether it stands in a block. One in a sentence or a table can be
    a mere name or a synopsis, and counts only if it has its operand and no placeholder."""
    for number, part in enumerate(PAGES[page].replace("\\\n", " ").split("```")):
        if block := bool(number % 2):
            lines = re.findall(r"^ *afd (.*?) *&?$", part, re.MULTILINE)
        else:
            lines = re.findall(r"`afd\s([^`]*)`", part)
        for words in (shlex.split(line, comments=True) for line in lines):
            synopsis = re.search(r"\b[A-Z]{3,}\b|\.\.\.", " ".join(words))
            whole = words[0] in NEED_NO_OPERAND or (words[1:] and not words[1].startswith("-"))
            if block or (whole and not synopsis):
                yield words, block


def shown_files(page):
    """The blocks that a page says to save, before or after them, by name."""
    text, found = PAGES[page], {}
    for told in re.finditer(r"Save (this|it) as\s+`(\S+)`", text):
        blocks = re.finditer(r"```(?:yaml|csv)\n(.*?)```", text, re.DOTALL)
        after = told[1] == "this"
        near = [block[1] for block in blocks if (block.start() > told.start()) == after]
        found[told[2]] = near[0 if after else -1]
    return found


@pytest.mark.parametrize("page", sorted(page for page in PAGES if list(commands(page))))
def test_the_commands_of_a_page(afd, page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in (files := shown_files(page)).items():
        Path(name).write_text(text)
    ran = 0
    for words, block in commands(page):
        given = parser().parse_args(words)
        problem = getattr(given, "problem", None) or ""
        needed = [*getattr(given, "recordings", []), *[Path(problem)] * problem.endswith(".yaml")]
        # One in a sentence may lack its files, or be a benchmark that takes minutes.
        if (
            words[0] in WITHOUT_ROS
            and all(map(Path.exists, needed))
            and (block or problem in files)
        ):
            status, _, said = afd(*words)
            assert status == 0, (words, said)
            ran += 1
    assert ran >= {"tutorial.md": 8, "install.md": 1, "problem-files.md": 1}.get(page, 0)
    if page == "tutorial.md":
        assert load_problem("my_robot.yaml").fingerprint == load_problem("starter").fingerprint
