"""Catch a message, and take from it the advice that a user would paste."""

import re

import pytest

import survformula as sf


def warning(call, *args, match, **options):
    """The result of a call that gives just one warning, and the warning's text."""
    with pytest.warns(sf.SurvformulaWarning, match=match) as caught:
        result = call(*args, **options)
    assert len(caught) == 1, [str(each.message) for each in caught]
    return result, str(caught[0].message)


def error(call, *args, match, **options):
    with pytest.raises(sf.SurvformulaError, match=match) as caught:
        call(*args, **options)
    return str(caught.value)


def advised(message, kind="Surv"):
    """The first response of that kind in the message, with its brackets balanced."""
    start = re.search(rf"\b{kind}\(", message).start()
    depth = 0
    for end in range(start + len(kind), len(message)):
        depth += (message[end] == "(") - (message[end] == ")")
        if not depth:
            return message[start : end + 1]
    raise AssertionError(message)
