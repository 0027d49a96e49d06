"""Each vendor's folder for a rig, as a dictionary of files. The metadata file comes first."""

import numpy as np

from tests.core.formats.vendors.ole import compound_file
from tests.core.formats.vendors.rig import WHITE, Rig, tiff, tiffs


def nikon(rig, name="part"):
    aside, offset = rig.centre * rig.pitch, rig.rows / 2 * rig.pitch * np.tan(np.deg2rad(rig.tilt))
    text = f"""[XTekCT]
Name={name}
InputSeparator=_
InputFolderName=
VoxelsX={rig.columns}
VoxelSizeX={rig.voxel:.6f}
SrcToObject={rig.origin}
SrcToDetector={rig.detector}
DetectorPixelsX={rig.columns}
DetectorPixelSizeX={rig.pitch}
DetectorPixelsY={rig.rows}
DetectorPixelSizeY={rig.pitch}
Units=mm
Projections={rig.views}
InitialAngle={rig.start}
AngularStep={rig.step}
CentreOfRotationTop={aside - offset:.6f}
CentreOfRotationBottom={aside + offset:.6f}
WhiteLevel={WHITE}
[CTPro]
Filter_Material=Kupfer 250 µm
"""
    return {f"{name}.xtekct": text} | tiffs(f"{name}_{{:04d}}.tif", rig.counts(), 1)


def bruker(rig, name="tooth7_"):
    text = f"""[System]
Scanner=SkyScan2214
Camera Pixel Size (um)={rig.pitch * 500:.3f}
[Acquisition]
Filename Prefix={name}
Number Of Files=  {rig.views + 1}
Number Of Rows=  {rig.rows}
Number Of Columns=  {rig.columns}
Camera binning=2x2
Optical Axis (line)=  {(rig.rows - 1) / 2 + rig.level}
Object to Source (mm)={rig.origin:.3f}
Camera to Source (mm)={rig.detector:.3f}
Image Pixel Size (um)={rig.voxel * 1000:.6f}
Reference Intensity={WHITE}
Rotation Step (deg)={rig.step:.3f}
Flat Field Correction=ON
Rotation Direction=CC
Scanning Trajectory=ROUND
"""
    return {f"{name}.log": text} | tiffs(f"{name}{{:08d}}.tif", rig.counts(rig.views + 1))


def waygate(rig, name="plug2"):
    text = f"""[Geometry]
FDD={rig.detector:.8f}
FOD={rig.origin:.8f}
VoxelSizeX={rig.voxel:.8f}
CalibValue={rig.centre}
cx={(rig.columns - 1) / 2}
cy={(rig.rows - 1) / 2 + rig.level}
Tilt=0.00000000
[CalibValue]
NumberImages=18
[CT]
NumberImages={rig.views}
RotationSector=360.00000000
[Trajectory]
Active=0
[Image]
DimX={rig.columns}
DimY={rig.rows}
FreeRay={WHITE}
[Detector]
PixelsizeX={rig.pitch / 2}
Binning=1
"""
    return {f"{name}.pca": text} | tiffs(f"{name}{{:05d}}.tif", rig.counts(rig.views + 1), 1)


def rx_xml(rig):
    text = f"""<?xml version='1.0'?>
<unireconstruction version="1.1"><conebeam>
<volume_acquisition><voxelSize X="{rig.voxel:.6f}"/><size X="{rig.columns - 1}"/></volume_acquisition>
<volume><voxelSize X="0.7"/></volume>
<profile turns="1" images="{rig.views}" acquisition="Normal"/>
<acquisitionInfo><geometry sdd="{rig.detector}" sod="{rig.origin}"/></acquisitionInfo>
<correction helicoilOffsetXCorrection="1" offsetY="0" offsetX="0"/>
</conebeam></unireconstruction>
"""
    return {"unireconstruction.xml": text} | tiffs("Proj/img_{:05d}.tif", rig.counts())


def rx(rig, climb=0.0):
    source, middle, across, down = rig.poses()
    points = np.stack([source, middle, middle - down * rig.rows / 2, middle + across * rig.columns / 2], 1)
    x, y, z = np.moveaxis(points, 2, 0)
    theirs = np.stack([x, -z - 140 + np.linspace(0, climb, rig.views)[:, None], -y], 2).reshape(-1, 12)
    table = "name;;source;;;Imager Center;;;Imager Top;;;Imager Right;;;\n;x;y;z;x;y;z;x;y;z;x;y;z\n"
    for view, numbers in enumerate(theirs):
        table += f"G:\\Tomo\\Proj\\img_{view:05d}.tif;{';'.join(f'{each:.6g}' for each in numbers)};\n"
    return rx_xml(rig) | {"geom.csv": table}


def diondo(rig):
    text = f"""<?xml version="1.0" encoding="utf-8"?>
<ScanDocuPara xmlns:xsd="http://www.w3.org/2001/XMLSchema">
<Geometrie>
<SourceDetectorDist>{rig.detector}</SourceDetectorDist><SourceObjectDist>{rig.origin}</SourceObjectDist>
<Slices><string>609.000mm, Measured, Center-Offset: {rig.centre}</string>
<string>624.791mm, Measured, Center-Offset: -7.0</string></Slices>
</Geometrie>
<Recon>
<ProjectionCount>{rig.views}</ProjectionCount><ProjectionCountPer360deg>{rig.views}</ProjectionCountPer360deg>
<ProjectionDimX>{rig.columns}</ProjectionDimX><ProjectionDimY>{rig.rows}</ProjectionDimY>
<ProjectionPixelSizeX>{rig.pitch}</ProjectionPixelSizeX><ProjectionPixelSizeY>{rig.pitch}</ProjectionPixelSizeY>
<ProjectionCenterOffsetX>-7.0</ProjectionCenterOffsetX><VolumeVoxelSizeX>{rig.voxel:.6f}</VolumeVoxelSizeX>
</Recon>
<ScanParameter><HelixMode>false</HelixMode><HelixPerStepDistanceZ>1</HelixPerStepDistanceZ>
<Laminography>false</Laminography><LaminographyPlanar>false</LaminographyPlanar></ScanParameter>
</ScanDocuPara>"""
    views = enumerate(rig.counts(white=65535).astype("<u2"))
    return {"scan_param.xml": text} | {
        f"Projection/_0609,00_{at:04d}.raw": view.tobytes() for at, view in views
    }


def _unshaded(rig, count):
    def read_out(counts):
        return (counts * rig.gain() + 900).round().astype(np.uint16)

    frames = {"io000000.tif": WHITE, "io000001.tif": WHITE, "di000000.tif": 0}
    views = tiffs("scan_{:06d}.tif", read_out(rig.counts(count)))
    return views | {name: tiff(read_out(level)) for name, level in frames.items()}


def tescan(rig):
    text = f"""[Acquisition settings]
basename = "scan_"
total projections = "{rig.views + 1}"
CT start angle = "{rig.start:.6f}"
CT stop angle = "{rig.start + 360:.6f}"
[Camera settings]
Rows = "{rig.rows}"
Columns = "{rig.columns}"
Binned pixelsize (mm) = "{rig.pitch:.6f}"
[CT-parameters IN]
SOD = "{rig.origin:.6f}"
SDD = "{rig.detector:.6f}"
Voxel size = "{rig.voxel:.6f}"
COR = "{(rig.columns - 1) / 2 + rig.centre}"
VC = "{(rig.rows - 1) / 2 + rig.level}"
"""
    return {"Acquisition settings XRE.txt": text} | _unshaded(rig, rig.views + 1)


def flexray(rig):
    text = f"""SDD : {rig.detector:.6f}
SOD : {rig.origin:.6f}
Voxel size : {rig.voxel * 1000:.6f}
Comment :
Binning value : 2
Binned pixel size : {rig.pitch:.6f}
ROI (LTRB) : 32,8,{31 + 2 * rig.columns},{7 + 2 * rig.rows}

scan type:
smooth scan
# projections: {rig.views}
Start angle : {rig.start:.6f}
Last angle : {rig.start + 360:.6f}
"""
    return {"scan settings.txt": text} | _unshaded(rig, rig.views + 1)


def helsinki(rig):
    text = f"""[GENERAL]
ProjectName=walnut_
[GEOMETRY]
GeometryType=Cone
DistanceSourceDetector={rig.detector / 10}
DistanceSourceOrigin={rig.origin / 10}
DistanceUnit=cm
[ACQUISITION]
NumberImages={rig.views + 1}
AngleFirst={rig.start}
AngleInterval={rig.step}
[DETECTOR]
Binning=1x1
PixelSize={rig.pitch}
PixelSizeUnit=mm
"""
    return {"walnut_.txt": text} | tiffs("walnut_{:04d}.tif", rig.counts(rig.views + 1), 1)


def zeiss(rig, jitter=None, changes=()):
    def whole(number):
        return np.array([number], "<i4").tobytes()

    def real(values, count=1):
        return np.broadcast_to(values, count).astype("<f4").tobytes()

    moves = -np.array(jitter or [(0, 0)])
    streams = {
        "ImageInfo/NoOfImages": whole(rig.views),
        "ImageInfo/ImageWidth": whole(rig.columns),
        "ImageInfo/ImageHeight": whole(rig.rows),
        "ImageInfo/DataType": whole(5),
        "ImageInfo/XrayGeometry": whole(1),
        "ImageInfo/AcquisitionMode": whole(0),
        "ImageInfo/pixelsize": real(rig.voxel * 1000),
        "ImageInfo/Angles": real(np.abs(rig.angles()), rig.views),
        "ImageInfo/StoRADistance": real(-rig.origin, rig.views),
        "ImageInfo/DtoRADistance": real(rig.detector - rig.origin, rig.views),
        "alignment/x-shifts": real(moves[:, 0], rig.views),
        "alignment/y-shifts": real(moves[:, 1], rig.views),
        "ReconSettings/CenterShift": real(-rig.centre),
        "referencedata/DataType": whole(10),
        "referencedata/Image": real((WHITE * rig.gain()).ravel(), rig.gain().size),
    }
    for view, image in enumerate((rig.counts(jitter=jitter) * rig.gain()).round().astype("<u2")):
        streams[f"ImageData{view // 100 + 1}/Image{view + 1}"] = image.tobytes()
    streams = {name: content for name, content in (streams | dict(changes)).items() if content is not None}
    return {"seed.txrm": compound_file(streams)}


def metaimage(values, corner, pitch, link="LOCAL", more=""):
    return (
        f"""ObjectType = Image
NDims = {values.ndim}
BinaryData = True
{more}Offset = {" ".join(map(str, (*corner, 0)[: values.ndim]))}
ElementSpacing = {" ".join(map(str, (pitch, pitch, 1)[: values.ndim]))}
DimSize = {" ".join(map(str, values.shape[::-1]))}
ElementType = MET_FLOAT
ElementDataFile = {link}
""".encode()
        + (values.astype("<f4").tobytes() if link == "LOCAL" else b"")
    )


def rtk(rig, each=lambda view: ""):
    views = (
        f"<Projection><GantryAngle>{angle % 360}</GantryAngle>{each(view)}</Projection>\n"
        for view, angle in enumerate(rig.angles())
    )
    text = f"""<?xml version="1.0"?>
<!DOCTYPE RTKGEOMETRY>
<RTKThreeDCircularGeometry version="3">
<SourceToIsocenterDistance>{rig.origin}</SourceToIsocenterDistance>
<SourceToDetectorDistance>{rig.detector}</SourceToDetectorDistance>
<ProjectionOffsetX>{-rig.centre * rig.pitch}</ProjectionOffsetX>
{"".join(views)}</RTKThreeDCircularGeometry>
"""
    corner = (-(rig.columns - 1) / 2 * rig.pitch, -((rig.rows - 1) / 2 + rig.level) * rig.pitch)
    return {"geometry.xml": text, "projections.mha": metaimage(rig.integrals(), corner, rig.pitch)}


# Each with a rig that turns the vendor's way, and is off true in all that its metadata can state.
VENDORS = {
    nikon: Rig(-1, 12.5, centre=2.5, tilt=2),
    bruker: Rig(1, level=2.5),
    waygate: Rig(1, centre=-1.5, level=-2),
    zeiss: Rig(-1, 12.5, centre=2.5),
    rx: Rig(1, 40, centre=2.5, level=-2, tilt=-2),
    rx_xml: Rig(1),
    diondo: Rig(-1, centre=-1.5),
    tescan: Rig(-1, 12.5, centre=2.5, level=2),
    flexray: Rig(1, 12.5),
    helsinki: Rig(1, 12.5),
    rtk: Rig(1, 200, centre=-1.5, level=2),
}


def edited(files, *changes):
    """With pairs of old and new text replaced in the metadata."""
    name, text = next(iter(files.items()))
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return files | {name: text}
