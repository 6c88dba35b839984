import numpy as np
import openpyxl
import pytest

from dafoam_bc import InputError
from dafoam_bc.errors import Faults
from dafoam_bc.reading.extraction import read_measurements
from dafoam_bc.reading.tables import limits
from dafoam_bc.reading.tables.source import Account, DataFile

CLEAN = "x,y,Ux,Uy,sigma\n1.5,0.4,-0.125,0.09,0.01\n3,0.9,0.45,,0.02\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
ROWS = CLEAN.split("\n", 1)[1]
SAME = {
    "semicolons and decimal commas": EUROPEAN,
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": '"x","y","Ux","Uy","sigma"\n'
    '"1,5","0,4","-0,125","0,09","0,01"\n3,"0,9","0,45","","0,02"\n',
    "spaces": "  x   y  Ux Uy sigma\n1.5  0.4 -0.125 0.09 0.01\n3 0.9 0.45 nan 0.02\n",
    "spaces and decimal commas": "x y Ux Uy sigma\n1,5 0,4 -0,125 0,09 0,01\n3 0,9 0,45 NaN 0,02\n",
    "spaces and units": "# x (m)  y [m]  u (m/s) v (m/s) sigma\n"
    "1.5  0.4 -0.125 0.09 0.01\n3 0.9 0.45 nan 0.02\n",
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "code page": ("Meßreihe, 20 °C\r\n" + EUROPEAN.replace("\n", "\r\n")).encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "title, comments and gaps": 'PIV run 3,,,,\n\n# a 5" lens\n'
    + CLEAN.replace("\n3", "\n,,,,\n# moved, again\n3")
    + "\n\n",
    "excel's separator line": "sep=;\n" + EUROPEAN,
    "letter case": "X,Y,UX,uy,SIGMA\n" + ROWS,
    "u and v": "x,y,u,v,σ\n" + ROWS.replace("-", "\u2212"),
    "underscores": "x,y,U_x,U_y,sigma\n" + ROWS,
    "paraview": '"Points:0","Points:1","U:0","U:1",sigma\n' + ROWS,
    "own sigmas": "x,y,Ux,Uy,sigma_Ux,sigma_v\n1.5,0.4,-0.125,0.09,0.01,0.01\n3,0.9,0.45,,0.02,\n",
    "other columns": "id,x,y,Ux,Uy,sigma,u_rms\n"
    "A,1.5,0.4,-0.125,0.09,0.01,7\nB,3,0.9,0.45,,0.02,7\n",
    "units": "x [mm],y_cm,Ux (mm/s),Uy/(m s^-1),sigma [cm/s]\n"
    "1500,40,-125,0.09,1\n3000,90,450,,2\n",
    "a row of units": "x,y,Ux,Uy,sigma\nmm,m,[cm/s],cm/s,\n1500,0.4,-12.5,9,1\n3000,0.9,45,,2\n",
}
REFUSED = {
    "x,y/H,Ux\n1,2,3": "column 'y/H'.*cannot be converted.*scale",
    "x,y+,Ux\n1,2,3": "column 'y\\+'.*cannot be converted",
    "x,y,Ux [furlong/s]\n1,2,3": "furlong",
    "x,y,Ux [mm]\n1,2,3": "cannot be converted for Ux",
    "x,y,z_furlong,Ux\n1,2,3,4": "z_furlong",
    "x,y,p [Pa]\n1,2,3": "density",
    "x,y,Ux\n1,2,fast": "row 2, column 'Ux': 'fast' is not a number",
    "x,y,Ux\n1,2,inf": "'inf' is not a number",
    "x,y,Ux,sigma\n1,2,3,0\n1,2,3,-1": "(?s)row 2, column 'sigma'.*row 3, column 'sigma'",
    "x,y,Ux\n1,,3": "row 2, column 'y': the position is missing",
    "x,y,Ux\n1,5,2,5,3,5": "6 cells under 3 headings",
    "x y Ux Uy\n1 2 3": "unclear which is missing",
    "x;y;Ux\n1,500;2;3": "thousands mark",
    "x;y;Ux\n1,5;2.5;3.5": "decimal mark",
    "x,y,u,Ux\n1,2,3,4": "Ux is given twice",
    "x,y,U1,U2\n1,2,3,4": "from 0 or from 1",
    "y,Ux\n1,2": "no column x",
    "x,y,T\n1,2,3": "no column of measurements",
    "1,2,3": "no row names the columns",
    "x,y,Ux\n": "no rows of numbers",
    "": "no row names the columns",
}


def read(path, content=None, **options):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    faults = Faults()
    measured = read_measurements(
        DataFile(path, **options), np.array([np.nan, np.nan, 0]), faults, Account(path)
    )
    faults.raise_any()
    return measured[measured.valid]


def assert_as_clean(measured):
    assert measured.kinds.tolist() == ["Ux", "Uy", "Ux"]
    assert measured.points == pytest.approx(np.array([[1.5, 0.4, 0], [1.5, 0.4, 0], [3, 0.9, 0]]))
    assert measured.values == pytest.approx([-0.125, 0.09, 0.45])
    assert measured.sigma == pytest.approx([0.01, 0.01, 0.02])


@pytest.mark.parametrize("name", SAME)
def test_each_way_of_saving_reads_as_the_clean_file(tmp_path, name):
    assert_as_clean(read(tmp_path / "p.csv", SAME[name]))


@pytest.mark.parametrize("content", REFUSED)
def test_what_is_wrong_or_ambiguous_is_refused_with_its_cause(tmp_path, content):
    with pytest.raises(InputError, match=REFUSED[content]) as refusal:
        read(tmp_path / "p.csv", content)
    assert "p.csv" in str(refusal.value)


def test_a_workbook_is_read_and_a_second_sheet_or_a_bare_formula_is_asked_about(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "p.xlsx"
    for row in (
        ["Run 3"],
        [],
        ["x", "y", "Ux", "Uy", "sigma"],
        [1.5, 0.4, -0.125, 0.09, 0.01],
        [3, "0.9", 0.45, None, 0.02],
    ):
        book.active.append(row)
    book.create_sheet("notes").append(["Taken in", 2025])
    book.save(path)
    assert_as_clean(read(path))
    other = book.create_sheet("other")
    other.append(["x", "y", "Ux"])
    other.append([1, 2, "=1+1"])
    book.save(path)
    with pytest.raises(InputError, match="Name one with `sheet`"):
        read(path)
    with pytest.raises(InputError, match="'=1\\+1' is not a number"):
        read(path, sheet="other")


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("height,speed/Ub,err\n", {"y": "Height", "Ux": "speed", "sigma": "err"}),
        ("", {"y": 1, "Ux": 2, "sigma": 3}),
    ],
)
def test_a_profile_takes_a_column_map_a_constant_and_a_scale(tmp_path, header, columns):
    options = {"columns": columns, "constants": {"x": 30}, "scale": {"x": 1e-3, "y": 1e-3, "Ux": 4}}
    measured = read(tmp_path / "p.csv", header + "12,0.5,0.01\n", **options)
    assert [*measured.points[0], *measured.values, *measured.sigma] == pytest.approx(
        [0.03, 0.012, 0, 2, 0.04]
    )


def test_pascals_are_divided_by_the_density_and_openfoams_shear_changes_sign(tmp_path):
    measured = read(
        tmp_path / "p.csv", "x,y,p [kPa],wallShearStress:0\n1,2,2.4,-0.5\n", density=1.2
    )
    assert measured.kinds.tolist() == ["p", "tau_x"]
    assert measured.values == pytest.approx([2000, 0.5])


def test_a_components_usual_sigma_goes_with_the_speed(tmp_path):
    measured = read(tmp_path / "p.csv", "x,y,Ux,Uy,p\n1,2,3,4,-10\n1,3,2,,\n")
    assert measured.usual_sigma(0.1, 0.01) == pytest.approx([0.51, 0.51, 1.01, 0.21])


def test_files_past_the_limits_are_refused(tmp_path):
    with pytest.raises(InputError, match="1,000,000 rows"):
        read(tmp_path / "long.csv", "x,y,Ux\n" + "1,2,3\n" * (limits.MAX_ROWS + 2000))
    with (tmp_path / "large.csv").open("wb") as stream:
        stream.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(InputError, match="200 MB"):
        read(tmp_path / "large.csv")
