"""The examples in the README and the manual run, and their links lead somewhere.

The `python` and `sh` fences of a page run in order, in one folder and one namespace. A `toml` fence
that starts with `# NAME.toml` is written to that file. A command must exit with 0, unless its line
ends in `# exit status N`. A fence marked `no-run` is only parsed.
"""

import re
import shlex
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

import pytest

from reachavoid.cli import build_parser, main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^```(\w*)( no-run)?\n(.*?)^```$", re.MULTILINE | re.DOTALL)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def commands(script):
    """Each command of a script as its words, with the exit status that it should have."""
    for line in script.replace("\\\n", " ").splitlines():
        status = re.search(r"# exit status (\d+)", line)
        for part in line.split("&&"):
            if words := shlex.split(part, comments=True):
                yield words, int(status[1]) if status else 0


def run_command(words, skipped, monkeypatch):
    with monkeypatch.context() as environment:
        while re.match(r"[A-Z_]+=", words[0]):
            environment.setenv(*words.pop(0).split("=", 1))
        if words[0] != "reachavoid":
            assert skipped, f"mark the fence that runs {words[0]} as no-run"
            return None
        end = next((i for i, word in enumerate(words) if word in (">", "|", "&")), len(words))
        if skipped:
            build_parser().parse_args(words[1:end])
            return None
        with redirect_stdout(StringIO()) as printed:
            status = main(words[1:end])
        if ">" in words:
            Path(words[end + 1]).write_text(printed.getvalue(), encoding="utf-8")
        return status


@each_page
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("REACHAVOID_JULIA", str(tmp_path / "none"))  # no example may download Julia
    namespace = {"__name__": "example"}
    for language, skipped, text in FENCE.findall(page.read_text(encoding="utf-8")):
        assert language not in ("bash", "shell", "console", "py"), "write sh or python"
        if language == "toml" and (named := re.match(r"# (\S+\.toml)\n", text)):
            Path(named[1]).write_text(text, encoding="utf-8")
        elif language == "python":
            code = compile(text, page.name, "exec")
            if not skipped:
                exec(code, namespace)
        elif language == "sh":
            for words, expected in commands(text):
                assert run_command(words, skipped, monkeypatch) in (None, expected), words


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", page.read_text(encoding="utf-8")), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_the_links_resolve(page):
    prose = re.sub(r"`[^`]*`", "", FENCE.sub("", page.read_text(encoding="utf-8")))
    for path, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
