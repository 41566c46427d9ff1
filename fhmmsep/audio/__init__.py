"""Sound: from samples to bands, to sources, to masks, and back to samples."""

from fhmmsep.audio.applying import apply
from fhmmsep.audio.learning import learn
from fhmmsep.audio.separation import Separation
from fhmmsep.audio.sound import Sound
from fhmmsep.audio.voices import describe

__all__ = ["Separation", "Sound", "apply", "describe", "learn"]
