import pytest

from edge_app.spreadsheet import as_text


@pytest.mark.parametrize("cell", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1+1", "\tA1", "＝1"])
def test_a_formula_becomes_text(cell):
    assert as_text(cell) == f"'{cell}"


@pytest.mark.parametrize("cell", ["", "FT-100", "a = b + c", "เอทิลีน"])
def test_other_text_is_left_alone(cell):
    assert as_text(cell) == cell
