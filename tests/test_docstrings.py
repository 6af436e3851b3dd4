"""The API reference is complete, and the examples in its docstrings print what they say."""

import doctest
import importlib
import inspect

import pytest

from docs import public_api

pytest.importorskip("sb3_contrib")
pytest.importorskip("pettingzoo")

SECTIONS = public_api.sections()
PUBLIC = {
    f"{heading}.{name}": each
    for heading, objects in SECTIONS.items()
    for name, each in objects.items()
}
MEMBERS = {
    f"{path}.{name}": member
    for path, each in PUBLIC.items()
    if inspect.isclass(each)
    for name, member in public_api.members(each).items()
}
CONSTRUCTORS = {f"{path}.__init__": each.__init__ for path, each in PUBLIC.items()}
# Keyed by the text, so that an example which several classes inherit runs only once.
EXAMPLES = {
    each.__doc__: (path, each)
    for path, each in (PUBLIC | MEMBERS | CONSTRUCTORS).items()
    if ">>>" in (each.__doc__ or "")
}


@pytest.mark.parametrize("module", [name for name in SECTIONS if name != public_api.RETURNED])
def test_the_reference_lists_every_exported_function_and_class(module):
    module = importlib.import_module(module)
    exported = [getattr(module, name) for name in getattr(module, "__all__", [])]
    needed = [each for each in exported if inspect.isfunction(each) or inspect.isclass(each)]
    assert [each for each in needed if each not in PUBLIC.values()] == []


def test_every_public_function_and_class_has_its_own_docstring():
    def generated(each):  # Dataclasses and named tuples get their signature as a docstring.
        return each.__doc__.startswith(f"{each.__name__}(")

    assert [path for path, each in PUBLIC.items() if not each.__doc__ or generated(each)] == []


@pytest.mark.slow
@pytest.mark.parametrize("text", EXAMPLES, ids=lambda text: EXAMPLES[text][0])
def test_a_docstrings_example_prints_what_it_says(text, tmp_path, monkeypatch):
    """It runs in an empty folder. Like a user's script, it must import what it needs."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    example = doctest.DocTestParser().get_doctest(text, {}, EXAMPLES[text][0], None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(example).failed == 0
