"""The kinds of notice about how a file was read. Readers fill in the particulars."""

from core.notices import Notice

VALUES_CONVERTED = Notice.info(
    "values_converted", None, "The stored values could mean several things, and one reading was chosen."
)
PICTURES_TURNED = Notice.info(
    "pictures_turned", None, "The pictures were flipped or transposed as the file says."
)
ARRAYS_GUESSED = Notice.info(
    "arrays_guessed", None, "An array's role or axes were told from its name or values."
)
ANGLES_LOGGED = Notice.info(
    "angles_logged", "geometry.angles", "The angles were taken from the scanner's log."
)
AXES_DOUBTFUL = Notice.warning("axes_doubtful", "scan.axes", "Files read as projections look like sinograms.")
FILES_INCOMPLETE = Notice.warning(
    "files_incomplete", None, "Files of the scan are missing, or cannot be used."
)
METADATA_IGNORED = Notice.warning(
    "metadata_ignored", None, "A scanner's value or table was faulty, and not used."
)
METADATA_MISSING = Notice.warning(
    "metadata_missing", None, "A scanner's file lacks a value that the field names."
)
GEOMETRY_UNREAD = Notice.warning("geometry_unread", "geometry", "The scanner's geometry could not be read.")
GEOMETRY_ASSUMED = Notice.warning(
    "geometry_assumed", None, "The metadata are ambiguous, so a value was assumed."
)
GEOMETRY_UNCORRECTED = Notice.warning(
    "geometry_uncorrected", None, "The file states a misalignment or a motion that is not corrected."
)
