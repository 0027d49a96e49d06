"""Learning dictionaries from images, and keeping them in files."""

from core.iteration import Checkpoint
from core.learning.dictionary import Dictionary, Learned, check_training_shapes, learn, learning_memory
from core.learning.file import load_dictionary, save_dictionary
from core.learning.registry import DEFAULT_MODEL, Model

__all__ = [
    "DEFAULT_MODEL",
    "Checkpoint",
    "Dictionary",
    "Learned",
    "Model",
    "check_training_shapes",
    "learn",
    "learning_memory",
    "load_dictionary",
    "save_dictionary",
]
