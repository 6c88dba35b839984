"""Two points, in every way that an instrument or an archive might write them."""

import pytest

from dafoam_bc import InputError
from tests.reading.test_extraction import read

POINTS = "1.5 0.4 -0.125 0.09\n3 0.9 0.45 0.02\n"
COMMAS = POINTS.replace(" ", ",")
NAMES = 'VARIABLES = "x", "y", "u", "v"\n'
BLOCK = "1.5 3\n0.4 0.9\n-0.125 0.45\n0.09 0.02\n"
SAME = {
    "tecplot, bare names": "variables = x y u v\n" + POINTS,
    "tecplot, bare names and commas": "VARIABLES= x, y, u, v\nZONE\n" + COMMAS,
    "tecplot, single quotes": "Variable='x','y','u','v'\n" + POINTS,
    "tecplot, a name to a line": 'TITLE = "zone 5, variables"\nVARIABLES = "x"\n"y"\n"u"\n"v"\n'
    'ZONE T="a = 1"\n STRANDID=0, SOLUTIONTIME=0\n I=2, J=1, K=1, ZONETYPE=Ordered\n'
    " DATAPACKING=POINT\n DT=(SINGLE SINGLE SINGLE SINGLE )\n" + POINTS,
    "tecplot, prose first": "Oil film, 2 runs\n20 C\nVariables:\nX: along [m]\nUinf = 34.5\n"
    + NAMES
    + POINTS,
    "tecplot, block": NAMES + "ZONE I=2, F=BLOCK\n" + BLOCK.replace("\n", " ", 2),
    "tecplot, block by its shape": NAMES.replace("\n", ', "k"\n') + "ZONE I=2\n" + BLOCK + "2*7\n",
    "tecplot, wrapped points": NAMES + "1.5 0.4 -0.125\n0.09\n3 0.9 0.45\n0.02\n",
    "tecplot, one line": NAMES + "ZONE I=2 F=POINT\n" + POINTS.replace("\n", " "),
    "tecplot, elements": NAMES + "ZONE N=2, E=1, F=FEBLOCK, ET=LINESEG\n" + BLOCK + "1 2\n",
    "tecplot, drawings": NAMES + 'TEXT X=1, Y=2, T="zone"\nGEOMETRY X=0, T=LINE\n1\n2\n0 0\n1 1\n'
    "ZONE\n" + POINTS,
    "tecplot, fortran": NAMES + ".15D+01 .4 -.125E0 9e-2\n3. .9 .45 +.02\n",
    "tecplot, decimal commas": NAMES + POINTS.replace(".", ","),
    "tecplot, commas in names": 'variables="X, mm","Y, cm","U, m/s","V, m/s"\n'
    "1500 40 -0.125 0.09\n3000 90 0.45 0.02\n",
    "tecplot in a comment": "# VARIABLES = x y u v\n" + POINTS,
    "davis, tecplot": 'TITLE = "B1"\nVARIABLES = "x [m]", "y [m]", "Velocity u [m/s]", '
    '"Velocity v [m/s]", "isValid"\nZONE T="Frame 0", I=3, J=1, F=POINT\nSTRANDID=1\n'
    "1.5 0.4 -0.125 0.09 1\n2 2 7 7 0\n3 0.9 0.45 0.02 1\n",
    "davis, csv": "x [m];y [m];Velocity u [m/s];Velocity v [m/s];Velocity |V| [m/s];"
    "Uncertainty V [m/s];Uncertainty Vx [m/s];Uncertainty Vy [m/s]\n"
    "1.5;0.4;-0.125;0.09;1;1;.1;.1\n2;2;0;0;0;0;0;0\n3;0.9;0.45;0.02;1;1;.1;.1\n",
    "davis, text with flags": '#DaVis 10.2.0 2C vector field 4 3 1 "x";"m";"y";"m";"v";"m/s"\n'
    "1.5;0.4;-0.125;0.09;1\n2;2;7;7;0\n3;0.9;0.45;0.02;1\n",
    "dantec": '>>*HEADER*<<\nGridSize:{Width=3, Height=1}\n>>*DATA*<<\n"X (m)[m]","Y (m)[m]",'
    '"Status[-]","U[m/s]","V[m/s]"\n1.5,0.4,"Valid",-0.125,0.09\n2,2,"Rejected",7,7\n'
    '3,0.9,"Valid",0.45,0.02\n',
    "pivlab": "PIVlab, ASCII chart output - 1-Jan-2026\nFRAME: 1, filenames: A: a.png & B: b.png, "
    "conversion factor xy (px -> m): 0.5, conversion factor uv (px/frame -> m/s): 15\n"
    "x [m],y [m],u [m/s],v [m/s],Vector type [-]\n1.5,0.4,-0.125,0.09,1\n2,2,7,7,2\n"
    "2,3,NaN,NaN,0\n3,0.9,0.45,0.02,1\n",
    "paraview": '"U:0","U:1","vtkValidPointMask","arc_length","Points:0","Points:1"\n'
    "-0.125,0.09,1,0,1.5,0.4\n7,7,0,1,2,2\nnan,nan,0,1,2,3\n0.45,0.02,1,2,3,0.9\n",
    "a mask of good rows": "x,y,u,v,mask\n1.5,0.4,-0.125,0.09,1\n2,2,0,0,0\n3,0.9,0.45,0.02,1\n",
    "flags as words": "x,y,u,v,valid\n1.5,0.4,-0.125,0.09,True\n2,2,?,7,False\n3,.9,.45,.02,True\n",
    "fill values": "x,y,u,v\n1,1,-999.9,1e30\n" + COMMAS + "2,2,9999,-1e300\n",
    "means": "x y Umean <v>\n" + POINTS,
    "units as words": "# x m y in m u m/s v m/s\n" + POINTS,
    "numbered headings": "# 1:x 2:y 3:u 4:v\n" + POINTS,
    "a sentence as wide as the rows": "# u and v here\n# x y u v\n" + POINTS,
    "a title as wide as the rows": "x/H = 4 u\nx y u v\n" + POINTS,
    "a label with commas": "# Columns: x,y,u,v\n" + COMMAS,
    "a header with other gaps": "% x | y | u | v\n% ---\n" + COMMAS,
    "a ruled line": "x y u v\n-- -- -- --\n" + POINTS,
    "bracketed units": "x y u v\n[m] [m] [m/s] [m/s]\n" + POINTS,
}
REFUSED = {
    "# data x y u v\n" + POINTS: r"4 cells under 5 headings, \['data', 'x'",
    "# x y u\n" + POINTS: "4 cells under 3 headings",
    "# u is at y\n" + POINTS: "no row names the columns",
    "# x y u v\n# y x v u\n" + POINTS: "can be read in two ways",
    "# x y u v\n" + POINTS + "# x y v u\n" + POINTS: "can be read in two ways",
    "x [mm],y,u,v\nm,m,m/s,m/s\n" + COMMAS: "is in m by row 2",
    "x y u v\nmm m/s m/s\n" + POINTS: "3 units under 4 headings",
    "x [px],y [px],u [px/frame],v [px/frame]\n" + COMMAS: "'px' cannot be converted",
    "x,y,u,flag\n1,1,1,1\n1,2,1,1\n1,3,1,0\n": "the good rows or the bad",
    'variables="x","y","-Cp"\n1 2 3\n': "measurements. Its headings are 'x', 'y', '-Cp'",
    NAMES + "1.5 0.4\n3 0.9\n": "4 numbers for 4 variables",
    NAMES + "1.5 0.4 -0.125 0.09\n3 0.9 0.45\n": "with 3 in row 3",
    NAMES + "ZONE I=3, F=BLOCK\n" + BLOCK: "8 numbers for 4 variables",
    NAMES + "ZONE I=2, VARLOCATION=([3-4]=CELLCENTERED)\n" + BLOCK: "cell centres",
    NAMES + POINTS + "O.5 0.4 1 1\n" + POINTS: "row 4: 'O.5 0.4 1 1' is neither",
    NAMES + POINTS + "x y k eps\n" + POINTS: "row 4: 'x y k eps' is neither",
    "x,y,u,v\n" + COMMAS + "x,y,T,k\n" + COMMAS: "row 4, column 'x': 'x' is not a number",
    "x,y,u,v\n" + COMMAS + "mm,mm,m/s,m/s\n" + COMMAS: "'mm' is not a number",
    NAMES + POINTS + 'VARIABLES="y","x","u","v"\n' + POINTS: "the variables change",
    "#!TDV112": "binary Tecplot",
}


def assert_the_two_points(measured):
    assert measured.kinds.tolist() == ["Ux", "Uy"] * 2
    assert measured.points[::2, :2].ravel() == pytest.approx([1.5, 0.4, 3, 0.9])
    assert measured.values == pytest.approx([-0.125, 0.09, 0.45, 0.02])


@pytest.mark.parametrize("name", SAME)
def test_each_is_read_as_the_same_two_points(tmp_path, name):
    assert_the_two_points(read(tmp_path / "p.dat", SAME[name]))


@pytest.mark.parametrize("content", REFUSED)
def test_what_could_be_misread_is_refused(tmp_path, content):
    with pytest.raises(InputError, match=REFUSED[content]):
        read(tmp_path / "p.dat", content)


@pytest.mark.parametrize("content", list(REFUSED)[:4])
def test_numbered_columns_overrule_any_header(tmp_path, content):
    columns = {"x": 1, "y": 2, "Ux": 3, "Uy": 4}
    assert_the_two_points(read(tmp_path / "p.dat", content, columns=columns))


def test_a_zone_may_share_its_positions_with_an_earlier_one(tmp_path):
    text = NAMES + 'ZONE I=2\n1.5 0.4 7 7\n3 0.9 7 7\nZONE T="b" I=2, VARSHARELIST=([1-2]=1)\n'
    text += "-0.125 0.09\n0.45 0.02\n"
    assert_the_two_points(read(tmp_path / "p.dat", text, zones={"b": {}}))


@pytest.mark.parametrize(
    "title", ["error", "Uncertainty", "u_err", "e_u", "Uncertainty(U)", "unc Vx [m/s]", "stderr"]
)
def test_errors_are_known_by_the_names_that_archives_give_them_but_sigma_comes_first(
    tmp_path, title
):
    assert read(tmp_path / "p.csv", f"x,y,u,{title},u_rms\n1,2,3,0.1,9\n").sigma.tolist() == [0.1]
    assert read(tmp_path / "p.csv", f"x,y,u,{title},sigma\n1,2,3,9,0.1\n").sigma.tolist() == [0.1]


def test_beside_the_uncertainty_of_cf_that_of_x_is_no_velocity(tmp_path):
    text = 'variables="X","u_X","Y","Cf","u_cf"\n1 0.01 2 0.004 0.0002\n'
    measured = read(tmp_path / "p.dat", text, scale={"Cf": 2})
    assert (*measured.kinds, *measured.values, *measured.sigma) == ("Cf", 0.008, 0.0004)


def test_a_real_999_is_no_fill_value_and_others_can_be_named(tmp_path):
    text = "x,y,p\n1,1,999\n1,2,800\n1,3,-1\n"
    assert read(tmp_path / "p.csv", text, fill_values=[-1]).values.tolist() == [999, 800]
