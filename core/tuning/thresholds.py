"""What separates one choice from another in tuning.

Errors are squared errors on left-out views. Frequencies are in cycles per pixel or voxel.
"""

# validation
FEWEST_DIRECTIONS = 5  # with fewer, no view can be left out
NOISE_FREQUENCY = 0.25  # above it, left-out views hold little but noise
COARSE_FREQUENCY = 0.06  # below it they hold the object's large shapes, which even a noisy scan shows
MOST_NOISE = 0.6  # the largest share of an error that is put down to noise, which no image predicts

# trials
STILL_FALLING = 0.01  # a trial has converged when going on lowers its error by less than this share
RISING = 0.025  # if going on raises the error by more than this share, it has not settled either
WEAK = 0.4  # below this strength, a trial converges slowly

# search. A significance, over the root of the number of left-out rays, is the share that a step must gain.
SIGNIFICANCE = 0.2  # where noise explains none of the error
SIGNIFICANCE_IN_NOISE = 1.2  # where it explains all: the first guess is then good, and views tell little
VOLUME_TOLERANCE = 0.025  # the least share in a volume, whose rays do not average out the choice of views
COPIES_NOISE = -0.05  # the halves' correlation is lower while an image copies noise; near 0, detail is lost
ERASED = 0.01  # a strength erases detail if more than this share of the object is marked as missed
ALIKE = 1.15  # a strength erases no detail if one that is at most so many times weaker erases none
UNFINISHED = 0.85  # if converging leaves less of a trial's error, the search compared unfinished images
FLATTERED = 1.05  # so it did if converging raises the error this much: stopping early had helped a weak prior

# baseline
MIXTURE_TOLERANCE = 0.06  # the share that a step must gain under a mismatch, where the error is flat

# matching
GAIN_SIGNIFICANCE = 0.45  # for a step in the grey scale's gain
OTHER_MATCH = 1.01  # times better that another match must predict, to displace the likeliest

# greyscale
OFFSET_EVIDENCE = 0.03  # in nats per square; two parts of one image differ as much, so less shows no offset
FAINT_GROUND = 0.03  # of the mean above it; a brighter surround may be a dark phase, and not air

# mismatch. Each pair is the ratio up to which there is no sign, and that from which the sign is clear.
EXCESS = (2.5, 10.0)  # power over many rows against white noise's; simulated scans gave up to the first
SYSTEMATIC = (2.5, 7.0)  # the same against the power over few rows; blurred noise gave up to the first

# halves
MATTER = 0.25  # of the smoothed image's typical value, between air and the object

# missed. Each Gaussian window has its width in voxels, and how many times the noise's power it may hold by
# chance, in one slice and in a thick slab. The first finds a small defect, and the second a faint pattern.
MISSED_WINDOWS = ((1.5, 10.0, 7.0), (5.0, 3.0, 1.65))
LOST_OF_KEPT = 0.5  # of the amplitude that the image has kept there; less is the softening of any prior
LOST_OF_OBJECT = 0.03  # of the object's typical value; less is too faint to matter
LOST_VOXELS = 8  # a slice with fewer marked voxels gets no notice

# trust. Left-out views understate how far a wrong dictionary is behind TV, and a right one seldom is at all.
CLEARLY_WORSE_DB = -0.25  # the lead over TV at or below which a dictionary is distrusted
LUCK_DB = 7.0  # over the root of the number of left-out rays, the lead that their noise can give
FEW_RAYS_DB = 350.0  # over their number, the same for a few hundred rays, where a few edges decide the error
CLOSE_DB, FEW_VIEWS = 1.5, 4  # so near to clearly worse, so few views could have decided by luck
MOSTLY_ERROR = 0.5  # above this share of the left-out views, an error is too large for a lead to mean much
UNEXPLAINED_SHARE = 0.3  # of the large shapes; good scans left up to 0.2, and most with wrong angles more
LEAST_ARC_DEGREES = 55  # over less, measured scans came out crisp and wrong, unnoticed by left-out views
MISFIT_SHARE, MISFIT_NOISES = 0.2, 4  # a gross misfit is above this share of the data, and so many noises
