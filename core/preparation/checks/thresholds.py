"""What separates a scan that contradicts its request from a sound one. The checks prefer silence.

`python -m benchmarks.screening` counts the faults that are named, and the false alarms.
"""

import math

# values
FLATS_WITHOUT_BEAM = -3  # in line integrals; air that reads less is 20 times as bright as the flats
VIEW_LIKE_FLATS = 0.25  # of the usual contrast; a view with less equals the flats
UNEQUAL_VIEWS = 0.2  # of the mean; sums that scatter more are not those of views
EQUAL_COLUMNS = 0.25  # of that scatter; columns with less are the real views

# angles
NEIGHBOURING_VIEWS = math.radians(6.1)  # views that are further apart need not look alike
UNRELATED_VIEWS = 12  # times the difference from other views, past which neighbours are out of order
ENDPOINT_STEPS = 0.6  # by which the last view may be off; a wrong end point makes it 1

# drift
HARMFUL_DRIFT = 0.5  # in binned pixels, as a root mean square; less does not blur

# choices
MANY_BAD_RAYS = 0.001  # of the rays; more are not just dead pixels, but wrong flats or darks
MANY_ZINGERS = 1e-4  # of the rays; most real scans have fewer, which only the findings count
