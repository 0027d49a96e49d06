"""The keywords that the library and the client share, and how their results show in a notebook."""

import base64
import inspect
import io
import re
from typing import get_args

import numpy as np
import pytest
import tifffile
from PIL import Image

import tomolex
from core import formats
from tests.core import volumes
from tests.samples import HALF_TURN, SMALL_MODEL, error, new_name
from tests.scans import phantoms
from tomolex import keywords, saving


@pytest.fixture(params=["here", "on the service"])
def reconstruct(request):
    if request.param == "here":
        return tomolex.reconstruct
    client = request.getfixturevalue("client")
    return lambda *given, **more: client.reconstruct(*given, **more).wait()


def test_the_library_and_the_client_have_the_same_keywords_and_choices():
    here, there = (
        set(inspect.signature(f).parameters) for f in (tomolex.reconstruct, tomolex.Client.reconstruct)
    )
    assert here ^ there == {"self", "progress"}
    assert get_args(keywords.LengthUnit) == get_args(formats.LengthUnit)
    assert get_args(saving.Format) == get_args(formats.OutputFormat)


def test_keywords_give_a_region_of_a_cones_slices(reconstruct):
    views, nested = volumes.request(volumes.foam(1, (12, 33, 30)), 40, volumes.CONE)
    whole = tomolex.reconstruct(views, method="fbp", **nested)
    level = (views.shape[1] - 1) // 2
    part = reconstruct(
        views,
        method="fbp",
        angles=np.linspace(0, 2 * np.pi, 40, endpoint=False),
        angles_unit="rad",
        source_origin=10,
        source_detector=20,
        detector_spacing=0.2,
        pixel_size=0.1,
        length_unit="cm",
        centre=np.float32(whole.report["geometry"]["centre"]),
        rows=slice(level, level + 2),
        region=np.s_[4:20, :9],
        image=nested["image"],
    )
    assert error(part.image, 10 * whole.image[5:7, 4:20, :9]) < 1e-3


def test_angles_can_be_a_file_and_the_centre_found(rock, tmp_path):
    np.savetxt(path := tmp_path / "angles.txt", phantoms.degrees(90))
    scan = phantoms.sinogram(phantoms.degrees(90), centre=44)
    assert error(tomolex.reconstruct(scan, angles=path, centre="auto", method="fbp").image, rock[1]) < 0.1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"angles": np.arange(8)}, 'angles_unit="deg"'),
        ({"angles": np.arange(8), "angles_unit": "deg", "geometry": HALF_TURN}, "given twice"),
        ({"angles": HALF_TURN["angles"], "angles_unit": "rad"}, "two units"),
        ({"centre": 3, "geometry": "cone"}, "give a dict"),
        ({"region": (1, 2, 3, 4)}, r"numpy.s_\["),
        ({"region": np.s_[::2, :], "geometry": HALF_TURN}, "cannot have a step"),
    ],
)
def test_a_keyword_that_could_be_misread_is_refused(options, message):
    with pytest.raises(tomolex.TomolexError, match=message):
        tomolex.reconstruct(np.eye(8), **options)


def test_a_notebook_shows_the_picture_and_the_warnings(reconstruct, rock):
    with pytest.warns(UserWarning, match="If they are radians"):
        result = reconstruct(
            rock[0], angles={"stop": np.pi}, angles_unit="deg", method="fbp", region=np.s_[:40, :]
        )
    result.warnings.append("<script>")
    page = result._repr_html_()
    picture = Image.open(io.BytesIO(base64.b64decode(re.search('base64,([^"]*)', page)[1])))
    assert picture.size == (96, 40)
    assert "If they are radians" in page
    assert "&lt;script&gt;" in page


def test_a_saved_tiffs_pixel_size_is_used_for_learning(client, rock, tmp_path):
    result = tomolex.reconstruct(
        rock[0], geometry=HALF_TURN, detector_spacing=0.02, length_unit="mm", method="fbp"
    )
    saved, other = result.save(tmp_path / "slice.tiff"), tmp_path / "other.tif"
    tifffile.imwrite(other, result.image, imagej=True, resolution=(1 / 50, 1 / 50), metadata={"unit": "um"})
    options = {"name": new_name(), "model": SMALL_MODEL | {"components": 2}}
    for learn in (tomolex.learn, lambda *given, **more: client.learn(*given, **more).wait()):
        report = learn(saved, **options).report
        assert (report["pixel_size"], report["length_unit"]) == (pytest.approx(0.02), "mm")
        with pytest.warns(UserWarning, match="pixel sizes from 0.02 to 0.05"):
            assert learn([saved, other], **options).report["pixel_size"] is None
    slices = result.save(tmp_path / "slices", "tiff16")
    assert tomolex.learn(slices, **options).report["pixel_size"] == pytest.approx(0.02)
