"""Numbers, times and lists in messages."""

import math

import pytest

from edge_app.wording import duration, figure, listed


@pytest.mark.parametrize(
    ("seconds", "exact", "rough"),
    [
        (0.02, "0.02 s", "0 s"),
        (119, "119 s", "119 s"),
        (140, "2 min 20 s", "2 min"),
        (599.8, "10 min", "10 min"),
        (3600, "1 h", "60 min"),
        (19_210, "5 h 20 min", "5 h"),
        (3 * 86400, "72 h", "3 days"),
    ],
)
def test_a_duration_is_worded_exactly_or_roughly(seconds, exact, rough):
    assert (duration(seconds), duration(seconds, rough=True)) == (exact, rough)


def test_a_long_list_counts_the_names_that_it_leaves_out():
    assert [listed("abc"[:count]) for count in range(4)] == ["", "a", "a and b", "a, b and c"]
    assert listed("abcde", most=2) == "a, b and 3 more"
    assert listed("abcdefghi", "or", most=None) == "a, b, c, d, e, f, g, h or i"


def test_figures_in_a_column_have_the_same_decimals():
    values = 26.0312, 0.4, -0.0001, None, math.nan, 3e38
    assert [figure(x, like=26) for x in values] == ["26.03", "0.40", "0.00", "-", "-", "3e+38"]
