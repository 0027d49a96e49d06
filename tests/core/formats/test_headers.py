"""What a header says about its values, their order and their size is followed."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps

from core.errors import InputError
from tests.core.formats.rock import DEGREES, FLATS, VIEWS, counts, integrals
from tests.scans.samples import mrc, series, tiff

COUNTS = counts()
SINOGRAM = integrals()[:, 0].round(4)


def less_offset(frames):
    return (frames.astype(int) - 32768).astype(np.int16)


@pytest.mark.parametrize("beam", [1, 0.5, 0.05])
def test_signed_mrc_counts_get_their_offset_back(beam, scan):
    stack = (beam * COUNTS).astype(np.uint16)
    read = scan(mrc(less_offset(stack)), "a.mrc", 180)
    read.has(stack)
    assert read.says("32768", "added back")
    scan(mrc(less_offset(stack)), "a.mrc", 180, array="data:stored").has(less_offset(stack))


def test_the_flats_of_signed_counts_get_the_offset_too(scan):
    scan({"proj.mrc": mrc(less_offset(VIEWS)), "flat.mrc": mrc(less_offset(FLATS))}, stop=180).has(
        VIEWS, FLATS
    )


def test_unsigned_counts_under_a_signed_header(scan):
    scan(mrc(COUNTS.view(np.int16)), "a.mrc", 180).has(COUNTS)


@pytest.mark.parametrize(
    "values",
    [COUNTS // 2, 9000 * integrals() + np.resize([-300, 0, 300], 28), COUNTS / 4 - COUNTS.mean() / 4],
)
def test_signed_mrc_values_with_no_offset_stay(values, scan):
    read = scan(mrc(values.astype(np.int16)), "a.mrc", 180)
    read.has(values.astype(np.int16))
    assert read.says("32768") == (values.mean() < 1)  # only a mean of 0 leaves room for doubt


@pytest.mark.parametrize("order", [(0, 2, 1), (1, 0, 2), (2, 0, 1)])
def test_the_axis_order_of_mrc(order, scan):
    header = dict(zip(("maps", "mapr", "mapc"), (3 - axis for axis in order), strict=True))
    scan(mrc(COUNTS.transpose(order).copy(), **header), "a.mrc", 180).has(COUNTS)


@pytest.mark.parametrize("stack", [COUNTS, (COUNTS >> 8).astype(np.uint8)], ids=["16 bits", "8 bits"])
def test_min_is_white(stack, scan):
    read = scan(tiff(~stack, "miniswhite"), "a.tif", 180)
    read.has(stack)
    assert read.says("min-is-white")
    scan(tiff(stack, "miniswhite"), "a.tif", 180).has(stack)  # some cameras set the tag and mean nothing


def test_min_is_white_in_a_series_with_flats(scan):
    members = series(~VIEWS, photometric="miniswhite") | {"flat.tif": tiff(~FLATS, "miniswhite")}
    scan(members, stop=180).has(VIEWS, FLATS)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_the_orientation_tag_as_pillow_applies_it(orientation, read):
    picture = Image.fromarray(VIEWS[5])
    picture.getexif()[274] = orientation
    content = tiff(VIEWS[5], extratags=[(274, "H", 1, orientation, False)])
    assert_array_equal(read("a.tif", content), np.asarray(ImageOps.exif_transpose(picture)))


@pytest.mark.parametrize(("size", "unit"), [(6.5, None), (6500, "nm"), (0.0065, "mm"), (65_000, "Å")])
def test_the_pixel_of_ome_tiff(size, unit, scan):
    metadata = {"axes": "TYX", "PhysicalSizeX": size, "PhysicalSizeY": 2 * size}
    metadata |= {f"PhysicalSize{axis}Unit": unit for axis in "XY" if unit}
    plan = scan(tiff(COUNTS, ome=True, metadata=metadata), "a.ome.tif", 180, {"length_unit": "mm"}).plan
    assert (plan.pixel_size, plan.slice_spacing) == pytest.approx((0.0065, 0.013))


def table(separator=",", above="", before=None):
    rows = SINOGRAM if before is None else np.column_stack((before, SINOGRAM))
    np.savetxt(text := io.StringIO(), rows, "%g", separator)
    return above + text.getvalue()


TABLES = {
    "commas": table(),
    "spaces": table(" ", "# a sinogram\n"),
    "tabs": table("\t").replace("\n", "\t\r\n"),
    "german": table(";", "sep=;\n").replace(".", ","),
    "titles": table(above="Rock 7\n\n" + ",".join(f"px{ray}" for ray in range(28)) + "\n"),
    "pandas": table(above="," + ",".join(map(str, range(28))) + "\n", before=np.arange(24)),
    "angles first": table(above="angle," + ",".join(map(str, range(28))) + "\n", before=DEGREES),
    "untitled angles": table(before=DEGREES),
}


@pytest.mark.parametrize("spelling", TABLES)
def test_a_sinogram_as_text(spelling, scan):
    read = scan(TABLES[spelling].encode("utf-8-sig"), "a.csv", None if "angles" in spelling else 180)
    assert_allclose(read.projections[:, 0], SINOGRAM)
    assert_allclose(read.degrees, DEGREES)


def test_a_sinogram_with_a_short_line_is_refused(upload):
    with pytest.raises(InputError, match=r"line 25 of a\.csv has 13 numbers"):
        upload("a.csv", (table() + "0.1," * 13).encode())


def test_a_sinogram_s_first_line_is_not_lost_to_a_blank_cell(read):
    values = read("a.csv", table().removeprefix("0").encode())
    assert np.isnan(values[0, 0])
    assert_allclose(values.ravel()[1:], SINOGRAM.ravel()[1:])
