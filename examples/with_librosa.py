"""Load a recording with librosa, separate it, and describe each stem by librosa's features.

python with_librosa.py [SOUND_FILE]

librosa compiles for some time on its first run.
"""

import sys

import librosa
import numpy as np
import soundfile

import fhmmsep

if len(sys.argv) > 1:
    path = sys.argv[1]
else:  # two notes that come and go, over a hiss
    path, t = "notes.wav", np.arange(15 * 16_000) / 16_000
    low = librosa.tone(220, sr=16_000, length=len(t)) * np.clip(20 * np.sin(t * 1.6) - 5, 0, 1)
    high = librosa.tone(1760, sr=16_000, length=len(t)) * np.clip(20 * np.sin(t * 2.7) - 10, 0, 1)
    hiss = np.random.default_rng(0).normal(0, 0.005, len(t))
    soundfile.write(path, 0.3 * low + 0.1 * high + hiss, 16_000)

y, sr = librosa.load(path, sr=None)
result = fhmmsep.separate_audio(y, sr=sr)

# librosa takes the stems as channels, so one call describes them all.
power = np.abs(librosa.stft(result.sources)) ** 2
brightness = librosa.feature.spectral_centroid(S=power, sr=sr)[:, 0]
centroids = np.average(brightness, axis=1, weights=power.sum(axis=1))
for name, hertz in zip(result.names, centroids, strict=True):
    print(f"{name}: centred on {hertz:.0f} Hz, near {librosa.hz_to_note(hertz, unicode=False)}")
