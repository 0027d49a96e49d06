"""However a list of angles was typed or saved, the same angles come out."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from core.errors import InputError
from core.formats import Limits, describe

ANGLES = (-4.5, 0, 7.25, 120)

SPELLINGS = {
    "one per line": "-4.5\n0\n7.25\n120\n",
    "no last newline": "-4.5\n0\n7.25\n120",
    "crlf and blank lines": "\r\n-4.5\r\n0\r\n\r\n7.25\r\n120\r\n\r\n",
    "old mac": "-4.5\r0\r7.25\r120\r",
    "commas": "-4.5,0,7.25,120",
    "python list": "[-4.5, 0, 7.25, 120]",
    "printed array": "[ -4.5    0.\n   7.25 120.  ]",
    "semicolons": "-4.5;0;7.25;120;",
    "savetxt": "-4.500000e+00\n0.000000e+00\n7.250000e+00\n1.200000e+02\n",
    "decimal commas": "-4,5\n0\n7,25\n120\n",
    "decimal commas and semicolons": "-4,5;0;7,25;120",
    "quoted decimal commas": 'view,angle\n1,"-4,5"\n2,0\n3,"7,25"\n4,120\n',
    "german spreadsheet": "sep=;\nNr;Winkel;Zeit\n1;-4,5;0,1\n2;0;0,1\n3;7,25;0,1\n4;120;0,1\n;;\n",
    "header and comments": "# scan 12\nAngles of 2024-03-01\n-4.5\n0 # start\n7.25\n120\n",
    "typographic": "−4.5°\n0°\n7.25\u00a0°\n120°\n",
    "numbered": "1 -4.5\n2 0\n3 7.25\n4 120\n",
    "pandas": ",0\n0,-4.5\n1,0.0\n2,7.25\n3,120.0\n",
    "file names": "p1.tif\t-4.5\np2.tif\t0\np3.tif\t7.25\np4.tif\t120\n",
    "file names and commas": "file,angle\np_1.tif,-4.5\np_2.tif,0\np_3.tif,7.25\np_4.tif,120\n",
    "file names with no titles": "a 1.tif,-4.5\na 2.tif,0\na 3.tif,7.25\na 4.tif,120\n",
    "names with no extension": "Image,Theta (deg)\nimg1,-4.5\nimg2,0\nimg3,7.25\nimg4,120\n",
    "file names last": "-4,5;p1.tif\n0;p2.tif\n7,25;p3.tif\n120;p4.tif\n",
    "below settings": "kV,80\nviews,4\n\nangle,time\n-4.5,10:00\n0,10:01\n7.25,10:02\n120,10:03\n",
    "below settings of angles": "start angle,5\nangle step,1\nangle,mA\n-4.5,1\n0,1\n7.25,1\n120,1\n",
    "between sections": "[Scan]\nkV=80\n[Views]\nNo\tAngle\n1\t-4.5\n2\t0\n3\t7.25\n4\t120\n[End]\nok=1\n",
    "above a summary": "kV: 80\ntime theta\n9:01 -4.5\n9:02 0\n9:03 7.25\n9:04 120\n\nDone in 4 min\n",
    "set and measured": "set angle;actual angle\n-4;-4,5\n0;0\n7;7,25\n120;120\n",
    "keys on each line": "kV=80\n"
    + "".join(f"10:0{k} view {k} angle={a} deg\n" for k, a in enumerate(ANGLES)),
    "an accountant's minus": "file,angle\np1.tif,(4.5)\np2.tif,0\np3.tif,7.25\np4.tif,120\nTotal,122.75\n",
    "remarks": "angle,remark\n-4.5,first\n0,ok\n7.25,ok\n120,last\n",
    "row of units": "time,angle,current\ns,,mA\n9,-4.5,1\n8,0,1\n7,7.25,1\n6,120,1\n",
    "titles with units": "# time (s)  theta (deg)  speed (deg/s)\n9 -4.5 1\n8 0 1\n7 7.25 1\n6 120 1\n",
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_same_angles(spelling, encoding, upload):
    assert upload("angles.csv", SPELLINGS[spelling].encode(encoding)).angles[0].values == ANGLES


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(
    st.lists(st.integers(-36_000, 36_000).map(lambda value: value / 100), min_size=3, max_size=30),
    st.sampled_from(
        [(".", ","), (".", ", "), *((mark, gap) for mark in ".," for gap in (";", "\t", "\r\n"))]
    ),
)
def test_any_list_with_any_separator(tmp_path_factory, angles, marks):
    path = tmp_path_factory.getbasetemp() / "angles"
    path.write_bytes(marks[1].join(f"{angle:.2f}".replace(".", marks[0]) for angle in angles).encode())
    assert describe(path, "angles.txt", Limits()).angles[0].values == tuple(angles)


@pytest.mark.parametrize(
    ("name", "content", "unit"),
    [
        ("a.rawtlt", b" -51.00\n -48.00\n", "deg"),
        ("a.txt", "Winkel [°]\n0\n1\n".encode("cp1252"), "deg"),
        ("a.txt", b"theta_rad\n0\n1\n", "rad"),
        ("a.txt", b"Bradford gradient\n0\n1\n", None),
    ],
)
def test_the_unit_is_what_the_file_says(name, content, unit, upload):
    assert upload(name, content).angles[0].unit == unit


def test_a_cell_with_no_value_keeps_its_place(upload):
    assert upload("a.csv", b"angle\n#DIV/0!\n1\nn/a\nNaN\n4\n").angles[0].values == (None, 1, None, None, 4)
    assert upload("a.csv", b"file,angle\nflat.tif,\na.tif,1\nb.tif,2\n").angles[0].values == (None, 1, 2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0\n1\n2O\n3\n", "line 3 of a.txt has '2O'"),
        ("view,angle\n1,0\n2,\n3,2\n", "line 3 of a.txt has ''"),
        ("5.5 9.1\n7.5 3.2\n1.5 8.3\n", '2 columns.*the title "angle"'),
        ("0,0\n1,2\n2,4\n3,6\n", "'1,2' in a.txt could be one number or two"),
        ("file,angle\na.tif,ca 1\nb.tif,2\nc.tif,3\n", "line 2 of a.txt has 'ca 1'"),
        ("angle\n", "no list of numbers"),
    ],
)
def test_what_is_unclear_is_refused_with_the_cause(text, cause, upload):
    with pytest.raises(InputError, match=cause):
        upload("a.txt", text.encode())


def test_an_imod_tilt_list(data):
    angles = describe(data / "formats/test_angles.rawtlt", "a.rawtlt", Limits()).angles[0]
    assert (angles.values, angles.unit) == (tuple(range(-51, 52, 3)), "deg")
