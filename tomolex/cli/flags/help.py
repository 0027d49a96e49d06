"""What `--help` says of the commands that have many flags. Each page fits 60 lines of 80 columns."""

_SCAN = """\
The scan (what its file or folder states need not be given):
  --angles ANGLES           0:360deg, a list as in 0,30,60deg, or a file
  --centre COLUMN|auto      Where the rotation axis is (also --center)
  --tilt DEGREES|auto       How far that axis leans on the detector
  --flats FILE              Frames with the beam on and no object
  --darks FILE              Frames with the beam off
  --beam TYPE               parallel (the default), fan or cone
  --source-origin LENGTH    From the source to the rotation axis
  --source-detector LENGTH  From the source to the detector
  --detector-spacing LENGTH The width of a detector pixel
  --length-unit UNIT        Of those lengths: nm, um, mm, cm or m

A part, for a quick look:
  --rows INDICES            Detector rows: 100, or 100:200, or ::10
  --views INDICES           Views, such as ::4 for every fourth
  --binning N               Average N x N detector pixels into one
  --region Y,X              A rectangle of each slice, as in 100:300,50:250
"""
_LOCAL = """\
  --local                   Compute here, with no service and no key
  --no-wait                 Print the job's id and leave
"""
_LAST = """\
  --url URL                 The service; the key comes from TOMOLEX_API_KEY
  --json                    Print JSON, as the API does
  --help-all                Show every flag
"""

SHORT_HELP = {
    "reconstruct": f"""\
Examples:
  tomolex reconstruct scanner-folder/ --method auto -o volume.tiff
  tomolex reconstruct scan.h5 --rows 500 --centre auto --method fbp --local
  tomolex reconstruct projections/ --angles 0:360deg --beam cone \\
      --source-origin 210.7 --source-detector 553.7 --detector-spacing 0.4 \\
      --length-unit mm --centre auto --method auto -o volume.zarr
  tomolex reconstruct a.h5 b.h5 --settings settings.json -o out/

Usage: tomolex reconstruct [OPTIONS] SCANS...

Reconstruct a slice or a volume from each scan, and save it. A scan is a file,
a folder or a zip. If one scan fails, the others go on.

{_SCAN}
The method:
  --method TYPE             tv (the default), fbp, tikhonov or dictionary;
                            auto tests methods on the scan and keeps the best
  --dictionary NAME         A dictionary from `tomolex learn`
  --sharpness NUMBER        +1 for more detail and noise, -1 for less

Saving and running:
  -o, --output PATH         A .tiff, .zarr, .h5, .npy, .mat or .png; or a
                            folder, as in out/, for a result from each scan
  --format FORMAT           Such as zarr, or tiff16 for 16-bit TIFF slices
  --settings FILE           A request without its scan, or an earlier report
                            or result. Flags override it.
{_LOCAL}{_LAST}""",
    "learn": f"""\
Examples:
  tomolex learn good-volume.tiff --name steel
  tomolex learn slice.tiff micrographs/ --name steel --tags metal
  tomolex learn good-volume.tiff --slices 100:200 --name steel --local

Usage: tomolex learn [OPTIONS] --name NAME IMAGES...

Learn a dictionary from good images of a material: pictures, volumes or
folders. Then use it with `tomolex reconstruct SCAN --dictionary NAME`.

The dictionary:
  --name NAME               A name that you already use gets a new version
  --description TEXT        What it is good for
  --tags LIST               Words to find it by, with commas between them
  --private                 Only you and admins can see it
  --slices INDICES          Which slices of a volume: 100, or 100:200, or ::10
  --pixel-size LENGTH       Of the images; by default what their files state

Saving and running:
  -o, --output FILE         Also save it as a .npz; with --local, NAME.npz
{_LOCAL}{_LAST}""",
    "compare": f"""\
Examples:
  tomolex compare scan.h5 --centre auto --rows 500
  tomolex compare scan.h5 --views ::10 --method fbp --method auto
  tomolex compare scan.h5 --dictionary steel --reference truth.tiff

Usage: tomolex compare [OPTIONS] SCAN

Reconstruct a slice, or a cone's slices, by several methods. Print a table, and
save it with the images side by side.

What to compare:
  --method TYPE|JSON        Repeat it for each; fbp and tv by default
  --dictionary NAME         Also this dictionary; repeat it for several
  --reference FILE          The true image, against which each is scored

{_SCAN}
Saving and running:
  -o, --output FOLDER       SCAN-comparison by default
{_LAST}""",
}
