"""What separates a fault that is corrected from a sound scan, which must pass unchanged.

`python -m benchmarks.screening` counts the faults that are found, and the false alarms.
"""

# saturation
FULL_SCALE = 0.999  # of a power of two, from which a reading is the top; 12 bits in 16 end at 65520
WIDEST_GAP = 0.2  # of the detector; a wider band that is always at the top is clipped air
CLIPPED_RAYS = 0.005  # the share of rays at the top from which the detector is saturated

# frames
FEWEST_VIEWS = 8  # with fewer, no view can be called unusual
ABRUPT_CHANGE = 8  # times the usual change between views; a turning object changes more slowly
DARK_VIEW = 0.1  # a view with less than this share of the usual light had no beam
EMPTY_VIEW = 0.5  # a view with less than this share of the usual contrast may be empty
BEAM_JUMP = 0.15  # in line integrals; a view further from its neighbours had another beam
LIT_DARK = 0.2  # a dark above this share of the beam was taken with the beam on
DARK_FLAT = 0.1  # a flat below this share of the brightest had no beam
SHADED_FLAT = 0.8  # a flat that is in places below this share of the others has something in it

# shifts
SMOOTHER_VIEWS = 1.3  # how many times smoother the views must be for the data to decide the sign

# air
AIR_SLOPE = 0.01  # of the object's attenuation; an end that slopes more is in its shadow
LARGE_OFFSET = 0.3  # of the same; a larger level could be an object that fills the detector
NEGLIGIBLE_OFFSET = 0.002  # of the same; a smaller level or drift of air is left alone
STEADIER_SUMS = 0.7  # a drift is the beam's if undoing it leaves this share of the sums' scatter
SAME_AIR = 0.1  # in line integrals; rows whose ends differ by less show the same air

# hardening
SLIGHT_CUPPING = 0.01  # as a share of the material's level; less is left alone
EVENER_MATERIAL = 0.85  # a strength counts if it leaves less than this share of the unevenness
LEAST_MATERIAL = 0.01  # of the image; less of one material cannot show cupping

# truncation
FAINT_SHADOW = 0.04  # a shadow below this share of the largest attenuation is taken for air
CUT_VIEWS = 0.02  # an end that is in shadow in more of the views cuts the object off
OFFSET_DETECTOR = 0.05  # of the width; an axis further from the middle makes a full turn a half acquisition
ENOUGH_MARGIN = 0.8  # with less of the margin that is needed, a fit may draw a rim

# margin
WIDER_GRID_MISFIT = 0.8  # a wider grid must leave less of the misfit; noise alone leaves over 0.9
SOLID_PART = 0.35  # of the dense material; a part is above it, and streaks and drift stay below
