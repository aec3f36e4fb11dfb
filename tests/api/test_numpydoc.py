"""Every public function, class and method says what it takes, returns and raises."""

import inspect

import pytest
from numpydoc.validate import validate

import napari_activeedge as ae

#: Extended summaries, "See Also" and examples are optional, and a summary follows its quotes.
STYLE = {"ES01", "SA01", "EX01", "GL01"}
NEVER_RAISE = {"Session.history", "Session.outlook", "Options.to_json", "Session.segmentation"}
NEVER_RAISE |= {"Session.accuracy", "Session.conflicts", "Session.connections"}


def public():
    for name in ae.__all__:
        thing = getattr(ae, name)
        yield name, thing
        for member in vars(thing) if inspect.isclass(thing) else ():
            if not member.startswith("_") and inspect.isroutine(getattr(thing, member)):
                yield f"{name}.{member}", getattr(thing, member)


@pytest.mark.parametrize(("name", "thing"), list(public()))
def test_the_docstring_is_complete(name, thing):
    report = validate(f"napari_activeedge.{name}")
    assert [error for error in report["errors"] if error[0] not in STYLE] == []
    if inspect.isroutine(thing) and name not in NEVER_RAISE:
        assert "Raises\n------" in report["docstring"]
