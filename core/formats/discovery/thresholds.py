"""What separates the roles of arrays, and a circular scan from another, where a file does not say."""

import math

# names
UNDIVIDED = 0.01  # of the frames' level; floats below it have been divided by the flats already
DARK_LEVEL = 1.1  # darks read at most this many times a view's darkest rays
FLAT_LEVEL = 5  # flats read at most this many times a view's brightest rays
SUMS_KEPT = 0.05  # lines whose sums make less of their change are views of one turn
SUMS_CHANGED = 0.25  # files whose sums make more of their change are not

# pieces
LONGEST_STEP = 2.5  # in steps between views; a piece that starts further on is another scan

# nexus_geometry
DISTANT_SOURCE = 5000  # mm; a laboratory's is nearer, and a beamline's is farther
STILL_STAGE = 0.25  # pixels by which an encoder's reading may wander with no real shift
LEAST_SLANT = math.sin(math.radians(2))  # an axis or a detector turned less towards the beam is upright
STEADY_CLIMB = 0.99  # the correlation of height and view above which a stage draws a helix
