import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdot_prior.io.tables.numerals import BadNumber, parse_numbers


@pytest.mark.parametrize(
    ("cells", "mark", "values"),
    [
        (["1,234", "0,5"], None, [1.234, 0.5]),
        (["1,234", "0.5"], None, [1234, 0.5]),
        (["1,234", "1,234,567"], None, [1234, 1234567]),
        (["1,234", ""], ",", [1.234, np.nan]),
        (["1.234", "1.234,5"], ",", [1234, 1234.5]),
        (["1.234", "0.5", "#DIV/0!"], ",", [1.234, 0.5, np.nan]),
        (["1.234", "n/a"], None, [1.234, np.nan]),
        (["1\u202f234,5", "1'234", "1,5E-03"], None, [1234.5, 1234, 0.0015]),
    ],
)
def test_the_other_cells_settle_what_a_mark_means(cells, mark, values):
    np.testing.assert_array_equal(parse_numbers(cells, mark), values)


@pytest.mark.parametrize(
    ("cells", "mark"),
    [(["1,234", "7"], None), (["1.234", "7"], ","), (["1.234", "0,5"], None)],
)
def test_what_they_do_not_settle_is_refused(cells, mark):
    with pytest.raises(BadNumber, match="may be"):
        parse_numbers(cells, mark)


@given(st.lists(st.floats(allow_nan=False), min_size=1))
def test_decimal_commas_read_exactly(values):
    cells = [repr(value).replace(".", ",") for value in values]
    assert parse_numbers(cells, ",").tolist() == values
    assert parse_numbers([*cells, ""], ",")[:-1].tolist() == values
