"""Split a recording into its sounds, and write each to a file in the current folder.

python separate_recording.py [SOUND_FILE]
"""

import sys

import numpy as np
import soundfile

import fhmmsep

if len(sys.argv) > 1:
    result = fhmmsep.separate_audio(sys.argv[1])
else:  # a hum and a beep that come and go, over a hiss
    sr = 16_000
    t = np.arange(15 * sr) / sr
    hum = 0.3 * np.sin(2 * np.pi * 220 * t) * np.clip(20 * np.sin(t * 1.6) - 5, 0, 1)
    beep = 0.1 * np.sin(2 * np.pi * 1800 * t) * np.clip(20 * np.sin(t * 2.7) - 10, 0, 1)
    hiss = np.random.default_rng(0).normal(0, 0.005, len(t))
    result = fhmmsep.separate_audio(hum + beep + hiss, sr=sr)

print(result)
print(result.events.head())
for name, stem in zip(result.names, result.sources, strict=True):
    soundfile.write(f"{name}.wav", stem.T, result.sr, subtype="FLOAT")
result.plot().savefig("sounds.png")
