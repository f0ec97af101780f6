import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from glucoloop.data.spreadsheet import guard_text, unguard_text


@given(st.lists(st.text("'=+-@ \t\ra1", max_size=4), min_size=1))
def test_no_text_starts_a_formula_and_all_of_it_comes_back(texts):
    table = pd.DataFrame({"=name": pd.array([*texts, None], dtype="str"), "number": -1.5})
    guarded = guard_text(table)
    for text in [*guarded.columns, *guarded.iloc[:-1, 0]]:
        assert not text.lstrip().startswith(tuple("=+-@"))
    assert (guarded["number"] == -1.5).all()
    pd.testing.assert_frame_equal(unguard_text(guarded), table)
