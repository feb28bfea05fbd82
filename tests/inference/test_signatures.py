"""What editors and `help` show is complete."""

import inspect
import re

import pytest

import mdsbm_jax as mdsbm
from mdsbm_jax.inference.api import FitOptions
from tests.made_up import make_fit, make_selection, make_validation


def test_select_shows_every_option_of_fit():
    parameters = inspect.signature(mdsbm.fit).parameters.values()
    keywords = {x.name for x in parameters if x.kind is x.KEYWORD_ONLY}
    assert FitOptions.__annotations__.keys() == keywords - {"size_corrected"}


@pytest.mark.parametrize("make", [make_fit, make_selection, make_validation])
def test_help_explains_every_attribute(make):
    result = make()
    listed = set(re.findall(r"^\s+(\w+): ", type(result).__doc__, re.M))
    for name in {name for name in dir(result) if not name.startswith("_")} - listed:
        member = getattr(type(result), name, None)
        assert member is not None and member.__doc__, name
