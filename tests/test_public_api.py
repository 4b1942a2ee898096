"""Pin the public names and parameters: programs written against them must keep working.

public_api.txt has a line for each name, and one for each parameter with its position and default.
So a new keyword only adds a line. `python -m tests.test_public_api` adds those that are lacking;
it never removes one.
"""

import functools
import inspect
from pathlib import Path

import survformula as sf
from tests.model_cases import table

PINNED = Path(__file__).with_name("public_api.txt")


def parameters(name, function):
    """Such as "fit(1: data)" and "fit(*, ties='efron')"."""
    given = [
        each for each in inspect.signature(function).parameters.values() if each.name != "self"
    ]
    for position, each in enumerate(given):
        place = "*, " if each.kind is each.KEYWORD_ONLY else f"{position}: "
        yield f"{name}({place}{each.replace(annotation=each.empty)})"


@functools.cache
def returned_objects():
    """What calls hand back: these have fields, or classes, that no import shows."""
    data = table()
    cox = sf.fit("Surv(time, status) ~ x + z", data)
    causes = sf.fit("Event(time, masked) ~ x", data, cause_model="~ time")
    return {
        "Band": cox.survival_band({"x": 0, "z": 0}),
        "Bootstrap": cox.bootstrap(2),
        "FitCheck": causes.check_fit(),
        "SurvdiffResults": sf.survdiff("Surv(time, status) ~ z", data),
        "cause()": causes.cause(1),
        "compare_lr_test()": cox.compare_lr_test(sf.fit("Surv(time, status) ~ x", data)),
        "event_model": sf.fit("Surv(time, status) ~ x", data, event_model="~ x").auxiliary[
            "event_model"
        ],
    }


def members(name, cls):
    inherited = set(dir(tuple)) if issubclass(cls, tuple) else set()
    for member in sorted(set(dir(cls)) - inherited):
        if not member.startswith("_"):
            yield f"{name}.{member}", getattr(cls, member)


def public_objects():
    """Each public name, with its function, class or property."""
    for module, prefix in ((sf, ""), (sf.datasets, "datasets.")):
        for name in sorted(set(module.__all__) - {"datasets"}):
            thing = getattr(module, name)
            yield prefix + name, thing
            if inspect.isclass(thing) and not issubclass(thing, BaseException):
                yield from members(name, thing)
    for name, instance in returned_objects().items():
        yield from members(name, type(instance))


def is_function(thing):
    return inspect.isroutine(thing) and not isinstance(thing, functools.cached_property)


def interface():
    lines = set()
    for name, thing in public_objects():
        lines |= {name, *(parameters(name, thing) if is_function(thing) else ())}
    for name, instance in returned_objects().items():
        fields = getattr(instance, "__dict__", ())
        lines |= {f"{name}.{field}" for field in fields if not field.startswith("_")}
    return lines


def pinned():
    return set(PINNED.read_text(encoding="utf-8").splitlines())


def test_nothing_public_has_gone_or_changed():
    assert not pinned() - interface()


def test_nothing_has_become_public_unnoticed():
    assert not interface() - pinned()


def test_a_new_keyword_is_no_break_but_a_lost_or_moved_parameter_is():
    old = set(parameters("f", lambda a, b=1, *, c=2: None))
    assert old <= set(parameters("f", lambda a, b=1, *, d=3, c=2: None))
    for changed in (
        lambda a, b=1: None,
        lambda a, d=3, b=1, *, c=2: None,
        lambda a, b=1, *, c=3: None,
    ):
        assert old - set(parameters("f", changed))


def test_everything_public_is_documented():
    assert not [name for name, thing in public_objects() if not inspect.getdoc(thing)]
    page = (Path(__file__).parents[1] / "docs/api.md").read_text(encoding="utf-8").split()
    listed = {word.removeprefix("survformula.") for word in page}
    names = {*sf.__all__, *(f"datasets.{name}" for name in sf.datasets.__all__)}
    assert not names - listed - {"datasets"}


if __name__ == "__main__":
    PINNED.write_text("\n".join(sorted(pinned() | interface())) + "\n", encoding="utf-8")
