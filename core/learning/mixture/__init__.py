"""A mixture of small tensor dictionaries: the default model."""

from core.learning.mixture.components import Mixture
from core.learning.mixture.gaussians import Gaussians
from core.learning.mixture.model import MixtureModel

__all__ = ["Gaussians", "Mixture", "MixtureModel"]
