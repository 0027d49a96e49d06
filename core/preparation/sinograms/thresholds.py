"""What separates a stripe, a zinger or a relation between rows from noise and from the object."""

import math

# statistics
OBJECT_NOISES = 7  # a range of fewer standard deviations shows no object
BRIGHT_END = 0.7  # an end above this share of the range is bright, as air is in counts

# stripes
STRIPE_WINDOW = 15  # columns; stripes up to about half as wide are removed
STRIPE_ARC = math.radians(100)  # in less, the object's own details hardly move, and pass for stripes
STRONG_STRIPE = 8  # standard errors at which one column alone shows that there are stripes
WEAK_STRIPE = 2.5  # standard errors at which a column counts towards many weak stripes
WEAK_STRIPES = 0.15  # the share of columns that are too many to be chance
MIRRORED_PATTERN = 0.7  # a pattern that its mirror image shares this much is a round wall

# zingers
ZINGER_RISE = 0.15  # over the intensity round it, or the largest line integral; less is detail
ZINGER_NOISES = 5  # standard deviations by which a zinger stands out; twice that in flats

# correlation
NEIGHBOURS_NEARER = 0.6  # in one object, neighbours differ by less than this share of what distant rows do
NEIGHBOURS_ALIKE = 0.02  # or else, noise aside, by less than this share of their signal
