"""Pin the public names and signatures: programs written against them must keep working.

After adding to the interface, run `python -m tests.test_public_api`, and check that the diff of
public_api.txt only adds.
"""

import functools
import inspect
from pathlib import Path

import survformula as sf

PINNED = Path(__file__).with_name("public_api.txt")


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return str(inspect.Signature(bare))


def public_objects():
    """Each public name, with its function, class or property."""
    for module, prefix in ((sf, ""), (sf.datasets, "datasets.")):
        for name in sorted(set(module.__all__) - {"datasets"}):
            thing = getattr(module, name)
            yield prefix + name, thing
            if inspect.isclass(thing) and not issubclass(thing, BaseException):
                inherited = set(dir(tuple)) if issubclass(thing, tuple) else set()
                for member in sorted(set(dir(thing)) - inherited):
                    if not member.startswith("_"):
                        yield f"{name}.{member}", getattr(thing, member)


def is_function(thing):
    return inspect.isroutine(thing) and not isinstance(thing, functools.cached_property)


def interface():
    return [name + signature(x) if is_function(x) else name for name, x in public_objects()]


def test_nothing_public_has_gone_or_changed():
    assert not set(PINNED.read_text(encoding="utf-8").splitlines()) - set(interface())


def test_nothing_has_become_public_unnoticed():
    assert not set(interface()) - set(PINNED.read_text(encoding="utf-8").splitlines())


def test_everything_public_is_documented():
    assert not [name for name, thing in public_objects() if not inspect.getdoc(thing)]
    page = (Path(__file__).parents[1] / "docs/api.md").read_text(encoding="utf-8").split()
    listed = {word.removeprefix("survformula.") for word in page}
    names = {*sf.__all__, *(f"datasets.{name}" for name in sf.datasets.__all__)}
    assert not names - listed - {"datasets"}


if __name__ == "__main__":
    PINNED.write_text("\n".join(interface()) + "\n", encoding="utf-8")
