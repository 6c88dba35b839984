"""Columns beside the measurements that give a unit, or look like a unit, a flag or an error."""

import pytest

from dafoam_bc import InputError
from tests.measured.test_loading import FILES


def test_heights_in_feet_by_a_column_of_units(in_duct, caplog):
    measured = in_duct(None, 'columns = { y = "Height" }', FILES / "units_in_a_column.csv")
    assert measured.points[:, 1] == pytest.approx([0.04572, 0.09144, 0.04572, 0.13716])
    assert measured.values == pytest.approx([1.99, 2.03, 1.98, 2.05])
    assert "WARNING" not in caplog.text


def test_each_of_several_columns_called_unit_is_for_the_one_before_it(in_duct):
    measured = in_duct("x,unit,y,unit,u,unit\n1000,mm,10,cm,7.2,km/h\n")
    assert [*measured.points[0, :2], *measured.values] == pytest.approx([1, 0.1, 2])


def test_the_study_settles_whose_unit_a_lone_column_of_units_is(in_duct):
    keys = 'read.x = { column = "x", unit = "m" }\nread.Ux.column = "u"'
    measured = in_duct("x,y,units,u\n1,1,ft,2\n", keys)
    assert measured.points[0, :2] == pytest.approx([1, 0.3048])


def test_a_row_that_is_mostly_words_is_still_a_row(in_duct):
    text = "Mast,x,y,u,u unit,site,by\nA,1,0.1,2,m/s,north,me\nB,{},0.2,2.1,m/s,north,me\n"
    assert in_duct(text.format(1)).values.tolist() == [2, 2.1]
    with pytest.raises(InputError, match="row 3, column 'x': the position is missing"):
        in_duct(text.format("n/a"))


@pytest.mark.parametrize(
    ("header", "cells", "speed", "is_assumed"),
    [
        ("u,u unit", "knots", 1852 / 3600, False),
        ("u,Unit_of_U", "metres per second", 1, False),
        ("u [cm/s],u_units", "cm/s", 0.01, False),
        ("u,Units", "km/h", 1 / 3.6, True),
        ("u,velocity_uom", "[ft/s]", 0.3048, True),
    ],
)
def test_other_columns_of_units(in_duct, caplog, header, cells, speed, is_assumed):
    measured = in_duct(f"x,y,{header}\n1,0.2,1,{cells}\n2,0.2,1,{cells}\n")
    assert measured.values == pytest.approx([speed] * 2)
    assert ("is assumed" in caplog.text) == ("WARNING" in caplog.text) == is_assumed


@pytest.mark.parametrize(
    ("header", "first", "second", "message"),
    [
        ("u,u_unit", "m/s", "mph", 'is in m/s, mph.*where = { "u_unit" = "m/s" }'),
        ("u [m/s],u_unit", "mph", "mph", "is in m/s, but in mph by the column 'u_unit'"),
        ("u,u_unit", "furlongs", "furlongs", "'furlongs' cannot be converted"),
    ],
)
def test_units_that_disagree_or_are_unknown_are_refused(in_duct, header, first, second, message):
    with pytest.raises(InputError, match=message):
        in_duct(f"x,y,{header}\n1,0.2,1,{first}\n2,0.2,1,{second}\n")


@pytest.mark.parametrize(
    ("title", "first", "second", "like"),
    [
        ("dim", "mm", "mm", "a unit (mm)"),
        ("QC_code", "0", "4", "a flag"),
        ("checked", "yes", "no", "a flag"),
        ("", "1", "2", "a flag"),
        ("total uncertainty band", "0.1", "0.1", "an uncertainty"),
        ("quality", "1", "1", None),
        ("T", "20", "21", None),
    ],
)
def test_an_unused_column_that_may_matter_is_warned_of_until_it_is_ignored(
    in_duct, caplog, title, first, second, like
):
    text = f"x,y,{title},u\n1,0.2,{first},2\n2,0.2,{second},2.1\n"
    in_duct(text, "ignore = [3]")
    assert "WARNING" not in caplog.text
    in_duct(text)
    assert f"looks like {like}" in caplog.text if like else "WARNING" not in caplog.text
