"""The digest of ordinary code follows each edit to it, and nothing else."""

import random

import pytest

from glucoloop.runtime.digest import digest_of

IMPORTS = "import collections, enum, re, typing, numpy as np, pandas as pd, pydantic\n"
MODEL = "class X(pydantic.BaseModel):\n "


def digest(code, number=1):
    scope = {"__name__": "__main__"}
    exec(IMPORTS + code.replace("NUMBER", str(number)), scope)
    return digest_of(scope["X"])


@pytest.mark.parametrize(
    "code",
    [
        "X = collections.defaultdict(lambda: NUMBER)",
        MODEL + "a: list = pydantic.Field(default_factory=lambda: [NUMBER])",
        MODEL + "a: typing.Annotated[float, pydantic.AfterValidator(lambda a: a * NUMBER)]",
        MODEL + "_a: float = NUMBER",
        "class X:\n @staticmethod\n def __call__(): return NUMBER",
        "__GAIN = NUMBER\ndef X(): return __GAIN",
        "X = re.compile('NUMBER')",
        "X = np.exp, np.random.normal, int | None, typing.TypeVar('T'), NUMBER",
        "X = pd.DataFrame({'name': ['NUMBER']})",
        "X = np.ma.array([1, 2], mask=[NUMBER == 1, False])",
        "class X(enum.Enum):\n A = 0; B = NUMBER\n def f(self): return ON\nON = {X.A, X.B}",
    ],
)
def test_an_edit_changes_the_digest(code):
    assert digest(code) == digest(code)
    assert digest(code).value != digest(code, 2).value
    assert not digest(code).unknown


def test_an_attribute_is_not_taken_for_a_variable_of_its_name():
    code = "rate = NUMBER\ndef X(self): return self.rate, self.input"
    assert digest(code) == digest(code, 2)
    assert not digest(code).unknown


def test_the_state_of_a_shared_generator_does_not_count():
    before = digest_of(random.gauss)
    random.random()
    assert digest_of(random.gauss) == before


@pytest.mark.parametrize("code", ["X = np.frompyfunc(lambda a: a, 1, 1)", "def X(): eval('1')"])
def test_what_cannot_be_followed_is_said(code):
    assert digest(code).unknown
