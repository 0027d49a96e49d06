"""What separates a scanner's rounding and jitter from a geometry that needs a notice or a refusal."""

# stated
LAMINOGRAPHY = 5.0  # degrees; an axis that is slanted further towards the source is refused
HARMLESS_SLANT = 1.0  # degrees; a larger slant gets a notice
LOGGING_ERROR = 0.2  # degrees by which a logged angle may stray from its even step
FAR_CENTRE_ROW = 0.1  # of the rows; further from the middle, its unconfirmed sign matters

# orbit
ALIGNED_VIEWS = 0.05  # pixels by which views may differ and still count as aligned
SOURCE_CLIMB = 0.02  # of the height in view; a source that travels further draws a helix
ROUND_ORBIT = 0.01  # the share by which the distances of a circular orbit may vary

# fitting
MOST_ATTENUATION = 50  # no line integral or transmission is larger, so more means counts
SCALED_IMAGES = 0.1  # images whose size differs by less were cropped, and not binned

# shading
FLAT_SMOOTHS = 0.98  # a flat that leaves more of a view's roughness has been applied already

# bruker
BRUKER_PITCH = 0.1  # between calibrated and nominal pixel sizes; a published SkyScan 1275 log is 8 % off

# rx
RX_BINNED = 1.7  # a volume that is this many times as wide as the images shows binning

# zeiss
ZEISS_CLIMB = 0.1  # of the height in view; dithering against rings moves the stage less than a helix
ZEISS_STEADY = 0.01  # the share by which a distance may vary without a notice
