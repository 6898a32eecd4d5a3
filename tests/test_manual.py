"""The manual's commands and code, run page by page in a copy of the examples."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import EXAMPLES, ROOT, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?ms)^```(console|python|diff|text)\n(.*?)^```")
SAVED = re.compile(r"(?ms)Save this as `(.*?)`:\n\n```\w+\n(.*?)^```")


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(text_of(page))], ids=lambda page: page.stem)
def test_commands_and_code_run(page, monkeypatch):
    shutil.copytree(EXAMPLES, "examples")
    for name, body in SAVED.findall(text_of(page)):
        Path(name).write_text(body, encoding="utf-8")
    for language, body in BLOCK.findall(text_of(page)):
        if language == "python":
            subprocess.run([sys.executable, "-c", body], check=True)
        elif language == "diff":
            apply(body)
        for line in re.findall(r"(?m)^\$ ((?:relopt|pytest|cd) .*)", body):
            program, *arguments = shlex.split(line, comments=True)
            if program == "cd":
                monkeypatch.chdir(*arguments)
                continue
            done = run(*arguments) if program == "relopt" else run_pytest(arguments)
            assert done.returncode == ("# exits 1" in line) and "Traceback" not in done.stderr, (line, done.stderr)
        if language == "text":
            assert " ".join(body.split()) in " ".join(done.stdout.split())


def run_pytest(arguments):
    environment = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    return subprocess.run([sys.executable, "-m", "pytest", *arguments], capture_output=True, text=True, env=environment)


def apply(diff):
    for name, changes in re.findall(r"(?m)^--- (.*)\n((?:[-+](?!--).*\n)+)", diff):
        text = Path(name).read_text(encoding="utf-8")
        for old, new in re.findall(r"(?m)^-(.*)\n\+(.*)", changes):
            assert text.count(old) == 1
            text = text.replace(old, new)
        Path(name).write_text(text, encoding="utf-8")


def test_the_names_that_stand_for_the_papers_equations_are_in_the_formulations():
    code = "".join(map(text_of, (ROOT / "formulations").rglob("*.py")))
    last_cells = re.findall(r"(?m)\| ([^|]*) \|$", text_of(ROOT / "docs/background/equations.md"))
    names = {name for cell in last_cells for name in re.findall(r"`([\w.]+)`", cell)} - {"cuts", "coverage"}
    assert len(names) > 25 and all(re.search(rf"(\.|def ){name.split('.')[-1]}\b", code) for name in names)


def test_the_tutorials_files_are_the_first_research_example():
    saved = SAVED.findall(text_of(ROOT / "docs/tutorials/own-model.md"))
    example = EXAMPLES / "research/imperfect_debugging"
    assert len(saved) == 2 and all(body in text_of(example.with_suffix(Path(name).suffix)) for name, body in saved)


def test_the_readmes_links_lead_somewhere_and_the_index_lists_every_page():
    """`make docs` checks the manual's own links."""
    for path, anchor in re.findall(r"\]\(([^)#:]+)#?([^):]*)\)", text_of(PAGES[0])):
        assert (ROOT / path).exists() and (
            not anchor or f"# {anchor.replace('-', ' ')}\n" in text_of(ROOT / path).lower()
        )
    index = text_of(ROOT / "docs/index.md")
    assert all(f"({page.relative_to(ROOT / 'docs').as_posix()})" in index for page in PAGES[1:] if page.stem != "index")
