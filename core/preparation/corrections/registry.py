"""The corrections, in the order in which they apply. Those of one stage also estimate in this order."""

from core.preparation.corrections.air import AirLevel
from core.preparation.corrections.frames import BadReferences, BadViews
from core.preparation.corrections.hardening import BeamHardening
from core.preparation.corrections.saturation import Saturation
from core.preparation.corrections.shifts import StatedShifts
from core.preparation.corrections.stripes import Stripes
from core.preparation.corrections.truncation import Truncation
from core.preparation.corrections.weights import PhotonWeights

CORRECTIONS = [
    # These amend how the counts are read, so `read` applies them, before the logarithm.
    Saturation(),
    BadReferences(),
    BadViews(),
    StatedShifts(),
    # These apply to each row's line integrals.
    AirLevel(),
    Stripes(),
    PhotonWeights(),
    BeamHardening(),
    # This widens the detector, so the reader applies it last, once the tilt is undone.
    Truncation(),
]
