"""The examples of the README and the manual run as they are written.

Each page's `python` and `sh` blocks run in order, in one namespace, in a new folder that holds the
example files. A comment on the line before a block changes what is done with it:

    <!-- file: NAME -->       the block is written to that file
    <!-- not run: REASON -->  the block is passed over
    <!-- output -->           the block before printed this, where `...` stands for any text

Like the other tests, these compile without optimisation. That can move a stochastic result within
its sampling error, so check only its leading digits.

To see what one page prints: `pytest tests/manual/test_pages.py -k tutorial.md -s`.
"""

import contextlib
import doctest
import io
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import jax
import matplotlib.pyplot as plt
import pytest
from markdown_it import MarkdownIt

from jaxne.cli import main

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", *sorted(x.relative_to(ROOT).as_posix() for x in ROOT.glob("docs/*.md"))]
#: Commands that install or build, and need a clone or the network.
NOT_RUN = re.compile(r"(make|git|pip|python3? -m pip)\s")
#: A command that needs no shell: outside its quotes it has no pipe, variable or wildcard.
PLAIN_COMMAND = re.compile(r"""jaxne(\s([^|&;<>()$`*?~#"']|"[^"$`]*"|'[^']*')*)?(\s#.*)?""")


class Block(NamedTuple):
    line: int  # of the block's first line of text, counted from 1
    language: str
    text: str
    comment: str


def blocks_of(markdown):
    lines = ["", *markdown.splitlines()]
    for token in MarkdownIt().parse(markdown):
        if token.type == "fence":
            comment = re.fullmatch(r"\s*<!-- (.*) -->\s*", lines[token.map[0]])
            yield Block(token.map[0] + 2, token.info, token.content, comment[1] if comment else "")


def run_jaxne(arguments):
    """Run a command in this process, but from the precision that a new process would have."""
    precision = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", False)
    try:
        main(arguments)
    except SystemExit as ended:
        assert not ended.code, f"jaxne {shlex.join(arguments)} gave the exit code {ended.code}"
    finally:
        jax.config.update("jax_enable_x64", precision)


def run_shell(script):
    lines = [line.strip() for line in script.replace("\\\n", "").splitlines()]
    commands = [x for x in lines if x and not x.startswith("#") and not NOT_RUN.match(x)]
    if all(map(PLAIN_COMMAND.fullmatch, commands)):
        for command in commands:
            run_jaxne(shlex.split(command, comments=True)[1:])
    else:
        shell = ["bash", "-e", "-o", "pipefail", "-c", "\n".join(commands)]
        print(subprocess.run(shell, check=True, stdout=subprocess.PIPE, text=True).stdout)


def run_page(name, markdown):
    """Run a page's blocks in the present folder. An error names the page and the block's line."""
    namespace, printed = {"__name__": "__main__"}, ""
    for block in blocks_of(markdown):
        try:
            if block.comment == "output":
                flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
                assert doctest.OutputChecker().check_output(block.text, printed, flags), printed
            elif block.comment.startswith("file: "):
                path = Path(block.comment.removeprefix("file: "))
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text(block.text, encoding="utf-8")
            elif block.language in ("python", "sh") and not block.comment.startswith("not run: "):
                printed = run_block(name, block, namespace)
        except Exception as error:
            raise AssertionError(f"{name}:{block.line}: this block failed: {error!r}") from error


def run_block(name, block, namespace):
    """What the block prints."""
    output = io.StringIO()
    try:
        with contextlib.redirect_stdout(output):
            if block.language == "sh":
                run_shell(block.text)
            else:
                # The blank lines give a traceback the page's own line numbers.
                exec(compile("\n" * (block.line - 1) + block.text, ROOT / name, "exec"), namespace)
    finally:
        print(f"--- {name}:{block.line}\n{output.getvalue()}")
    return output.getvalue()


@pytest.fixture(autouse=True)
def as_a_user_starts(tmp_path, monkeypatch):
    """A new folder with the example files, and JAX's default precision, which a page may change."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    plt.switch_backend("agg")
    run_jaxne(["examples"])
    precision = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", False)
    yield
    jax.config.update("jax_enable_x64", precision)
    plt.close("all")


@pytest.mark.parametrize("name", PAGES)
def test_the_examples_of_a_page_run(name):
    run_page(name, (ROOT / name).read_text(encoding="utf-8"))


def test_no_command_is_in_an_indented_block_where_it_would_not_be_run():
    for name in PAGES:
        for token in MarkdownIt().parse((ROOT / name).read_text(encoding="utf-8")):
            if token.type == "code_block":
                assert not re.match(r"(\$ )?jaxne ", token.content), f"{name}:{token.map[0] + 1}"


@pytest.mark.parametrize(
    ("block", "line"),
    [
        ("```python\n1 / 0\n```", 4),
        ("```sh\njaxne convert missing.csv\n```", 4),
        ("```sh\nfalse | cat\n```", 4),
        ("```python\nprint(1)\n```\n<!-- output -->\n```text\n2\n```", 8),
    ],
)
def test_a_failing_block_names_its_page_and_line(block, line):
    with pytest.raises(AssertionError, match=rf"^page\.md:{line}:"):
        run_page("page.md", f"# Title\n\n{block}\n")


def test_blocks_share_files_and_names_and_python_stays_in_float32():
    page = """
<!-- file: rates.csv -->
```csv
from,to,survival,fecundity
adult,adult,0.5,0.5
```
<!-- not run: it would fail -->
```python
1 / 0
```
```python
import jax
```
```sh
make nothing
jaxne convert rates.csv \\
    -o copy.csv  # a comment
```
```python
open("precision", "w").write(str(jax.numpy.ones(1).dtype))
```
"""
    run_page("page.md", page)
    assert "adult" in Path("copy.csv").read_text()
    assert Path("precision").read_text() == "float32"
