"""Folders as they really are: cluttered, incomplete, edited, or with several scans."""

import numpy as np
import pytest

from core.errors import InputError
from tests.core.formats.vendors import folders
from tests.core.formats.vendors.folders import edited
from tests.core.formats.vendors.rig import WHITE, Rig, tiff, tiffs, written
from tomolex import TomolexError

RIG = Rig(-1, views=12, rows=8, columns=10)


def angles(found):
    return list(found.angles[0].values)


def test_slices_previews_and_applied_flats_are_not_the_scan(look):
    files = folders.nikon(RIG)
    found = look(
        files
        | {"part_recon.xtekct": files["part.xtekct"], "notes.txt": "dry", "part.vgi": "{volume1}"}
        | tiffs("part_01/part_{:04d}.tif", np.ones((30, 10, 10), np.uint16))
        | {"flat.tif": tiff((WHITE * RIG.gain()).astype(np.uint16)), "part.tif": tiff(RIG.counts()[0])}
    )
    assert (found.scan.projections, found.scan.flats, found.scan.notes) == ("part_*.tif", None, ())
    assert (found.scan.white_level, angles(found)) == (WHITE, list(RIG.angles()))


def test_a_flat_is_used_if_the_projections_still_show_its_pattern(look):
    rig = Rig(-1, views=4)
    raw = tiffs("part_{:04d}.tif", (rig.counts() * rig.gain()).astype(np.uint16), 1)
    scan = look(folders.nikon(rig) | raw | {"flat.tif": tiff((WHITE * rig.gain()).astype(np.uint16))}).scan
    assert (scan.flats, scan.white_level) == (":flats", None)


def test_a_missing_file_moves_no_other_view(look):
    files = folders.nikon(RIG)
    del files["part_0004.tif"]
    assert angles(look(files)) == np.delete(RIG.angles(), 3).tolist()


def test_a_skyscan_without_its_closing_image_is_whole(look):
    found = look(edited(folders.bruker(RIG), "Files=  13", "Files=  14"))
    assert (len(angles(found)), found.notes) == (13, ())


def test_binned_and_thinned_images(look):
    fine = folders.nikon(Rig(-1, views=24, rows=16, columns=20, pitch=0.3, centre=3))["part.xtekct"]
    found = look(folders.nikon(RIG) | {"part.xtekct": fine})
    assert (found.scan.detector_spacing, found.scan.centre, angles(found)) == (0.6, 6, list(RIG.angles()))
    assert "binned by 2" in found.notes[0]
    assert "one in every 2" in found.notes[1]


@pytest.mark.parametrize(("cell", "expected", "note"), [("33.0", 33, "were used"), ("", 30, "line 3 of")])
def test_a_table_of_angles_is_used_or_explained(cell, expected, note, look):
    rows = [f"{view + 1}\t{cell if view == 1 else 30.0 * view}\t250\t290\n" for view in range(13)]
    found = look(folders.waygate(RIG) | {"plug2.pcp": "".join(["ImgNr\tRotPos\tU\tI\n", *rows])})
    assert angles(found)[:3] == [0, expected, 60]
    assert [note in each for each in found.notes] == [True]


def test_each_height_of_a_diondo_scan_has_its_own_centre(look):
    files = folders.diondo(Rig(-1, views=4, centre=1.5))
    found = look(files | {name.replace("0609,00", "0624,79"): each for name, each in files.items()})
    assert [scan.centre for scan in found.other_scans] == [25, 16.5]
    assert "choose one with scan.array" in found.missing[found.scan.projections]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("SrcToObject=20.0", "", "has no SrcToObject.*geometry.source_origin"),
        ("SrcToObject=20.0", "SrcToObject=80.0", "less than SrcToObject"),
        ("SrcToDetector=60.0", "SrcToDetector=1,060", "decimals or thousands"),
        ("AngularStep=30.0", "AngularStep=n/a", "AngularStep in part.xtekct is 'n/a'"),
        ("Projections=12", "Projections=5", "describes 5 views, but part_.*has 12"),
    ],
)
def test_a_value_that_cannot_be_used_is_named(old, new, message, solve):
    with pytest.raises(TomolexError, match=message):
        solve(edited(folders.nikon(RIG), old, new))


def test_a_request_supplies_what_the_file_lacks(solve):
    result = solve(edited(folders.nikon(RIG), "SrcToObject=20.0", ""), geometry={"source_origin": 20})
    assert result.pixel_size == pytest.approx(0.2)
    assert "SrcToObject" not in " ".join(result.warnings)


def test_xml_entities_are_never_expanded(look):
    found = look(edited(folders.rtk(RIG), "RTKGEOMETRY>", 'RTKGEOMETRY [<!ENTITY a "20">]>'))
    assert "ENTITY declaration" in found.missing[found.scan.angles]


def test_metadata_alone_ask_for_the_folder(upload):
    with pytest.raises(InputError, match="send its whole folder"):
        upload("part.xtekct", folders.nikon(RIG)["part.xtekct"].encode())


def test_names_that_are_not_utf8(solve, tmp_path):
    files = {name.replace("part", "K\udce4fer"): each for name, each in folders.nikon(RIG).items()}
    assert solve(written(files, tmp_path / "scan")).image.shape == (8, 10, 10)
