"""Each public name has a whole docstring, and its example gives what it shows."""

import ast
import doctest
import inspect
import re
import textwrap

import pytest

import jaxne


def public_objects():
    found = {name: getattr(jaxne, name) for name in jaxne.__all__ if name != "__version__"}
    del found["examples"]
    for module in (jaxne.examples, jaxne.plot):
        short = module.__name__.removeprefix("jaxne.")
        for name, value in vars(module).items():
            own = getattr(value, "__module__", "").startswith(module.__name__)
            if callable(value) and own and not name.startswith("_"):
                found[f"{short}.{name}"] = value
    return found


PUBLIC = public_objects()
each_public_name = pytest.mark.parametrize("name", PUBLIC)


def definition(value):
    """The function or class as it is written, which is what an editor and the reference show."""
    return ast.parse(textwrap.dedent(inspect.getsource(inspect.unwrap(value)))).body[0]


def documented(text, *headings):
    """The names that are described under any of these headings."""
    sections = re.findall(rf"^(?:{'|'.join(headings)}):\n((?: {{4}}.*\n|\n)*)", text + "\n", re.M)
    return {*re.findall(r"^ {4}\*{0,2}(\w+)(?: \(.*?\))?:", "".join(sections), re.M)}


@each_public_name
def test_a_docstring_has_its_arguments_what_it_returns_and_an_example(name):
    written = definition(PUBLIC[name])
    text = ast.get_docstring(written) or ""
    assert text == inspect.getdoc(PUBLIC[name]), "the docstring must be whole in the source"
    assert re.search(r"^Examples:\n(?:.*\n)*? {4}>>> ", text, re.M)
    if isinstance(written, ast.ClassDef):
        fields = {
            line.target.id
            for line in written.body
            if isinstance(line, ast.AnnAssign) and "ClassVar" not in ast.unparse(line.annotation)
        }
        assert {x for x in fields if x[0] != "_"} <= documented(text, "Args", "Attributes")
    else:
        arguments = {x.arg for x in ast.walk(written.args) if isinstance(x, ast.arg)}
        assert {x for x in arguments if x[0] != "_"} <= documented(text, "Args")
        assert ast.unparse(written.returns) == "None" or "\nReturns:\n" in text


@each_public_name
def test_an_example_gives_what_it_shows(name, float32, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for example in doctest.DocTestFinder().find(PUBLIC[name], name, globs={}):
        runner.run(example)
    assert runner.tries > 0
    assert runner.failures == 0
