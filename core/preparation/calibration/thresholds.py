"""What separates a geometry that the data show from one that they leave open.

Lengths are in binned detector pixels. A mismatch is 0 for data that agree, and 1 for unrelated data.
"""

import math

# orientation
HORIZONTAL_AXIS = 5.0  # times more that the sums of rows change than those of columns, if it is
HORIZONTAL_IN_A_CONE = 2.5  # less, as magnification also moves the shadow along the axis

# centre
SURE_CENTRE = 0.5  # the largest standard error of a centre that passes without a notice
STRAYING_MASS = 5  # times what noise explains, past which the object has moved

# axis
CENTRE_OF_ALL_ROWS = 0.15  # up to this error, a cone's centre from all rows beats one row's
CENTRE_TOLERANCE = 1  # a centre this near the data's, plus four errors, is not questioned
SAME_CENTRE = 0.7  # end rows whose centres are nearer than this show no tilt

# opposites
HALF_TURN_GAP = math.radians(16)  # a scan that is further short of half a turn has no opposite rays
OPPOSITES_HOLD = 0.5  # the mismatch above which views are no mirror images

# consistency
OPPOSITE_VIEWS = math.radians(4)  # two views that are further from opposite are no mirror images
FULL_TURN_STEP = math.radians(31)  # with wider steps, the mean view is not that of a solid of revolution

# tilt
MIRROR_HOLDS = 0.3  # the largest mismatch at which mirror images are believed
PLANES_HOLD = 0.01  # the same for shared planes, which fail sooner, on a wide object
NEGLIGIBLE_TILT = 0.25  # a tilt that moves the detector's corners less is taken for none
HARMFUL_TILT = 1.0  # one that moves them more gets a notice; a larger error makes it unsure
CLEAR_GAIN = 1.05  # times better that the views must agree with a tilt, for it to be undone
HARMFUL_GAIN = 1.3  # the same, for a notice about a tilt that nobody asked to find
PLANES_GAIN = 1.3  # with less, shared planes may only be seeing that the object is too wide

# direction
OPEN_DIRECTION = 1.2  # times better that reversed angles must fit, if the file leaves that open
STATED_DIRECTION = 3  # the same, to contradict a direction that was stated
PLANES_DECIDE = 0.03  # the mismatch below which shared planes can tell the direction

# closure
SURE_GAP = 0.3  # in strides, the largest error at which the first view counts as found again
DISTINCT_GAP = 0.1  # how much worse a gap that is wrong by one stride must fit
OPEN_SCAN = 8  # times the change between neighbours, past which the ends do not meet

# angular_range
MOVING_SHADOW = 4e-4  # of the variance; views that change less say nothing of their angles

# drift
HARMFUL_SLIP = 0.5  # by which the first view has moved after a turn; less is not examined
JITTER_SHARE = 0.6  # of the views' roughness that shifts must explain, to count as jitter
