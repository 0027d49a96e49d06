"""What separates a believable request from a mistaken one."""

# angles
TURN_IN_RADIANS = 6.5  # a span up to this may be radians: one turn, with a little overshoot
NARROWEST_DEGREES = 20  # a span with no unit that is wider than this is in degrees

# beams
FAN_CLIMB = 1  # pixels that a ray may climb across the field before its row is no fan

# plan
ODD_PIXEL_RATIO = 30  # image and detector pixels further apart than this suggest two units

# file_notices
SMALLEST_PICTURE = 16  # pixels a side; less is a table, such as a matrix or a region
