"""What a model keeps beside its chains in order to take sound apart, and how it is stored."""

from dataclasses import dataclass

import numpy as np

from fhmmsep.audio.dictionary import Dictionary, spilled
from fhmmsep.audio.features import MOST_POOLED, STARTS, Features
from fhmmsep.audio.spectrum import HIGHEST_HERTZ, Single, band_centres, band_edges
from fhmmsep.errors import InputError
from fhmmsep.learning import Fitted
from fhmmsep.parameters import FrontEnd, Indices

MOST_ATOMS = 2048  # a fit makes some tens


@dataclass(frozen=True)
class Voices:
    features: Features
    dictionary: Dictionary  # a stem for each chain, then the background
    gates: Single  # (atoms, states): the share of its usual gain in each state of its owner

    def gates_for(self, states: Indices) -> Single:
        """(frames, atoms), for states of shape (frames, chains)."""
        owners = self.dictionary.owners
        of_owner = np.pad(states, [(0, 0), (0, 1)])[:, owners]
        return spilled(self.gates[np.arange(len(owners)), of_owner])

    def peaks(self) -> list[float]:
        """The frequency in hertz at which each source is strongest."""
        typical = self.dictionary.usual * self.gates.mean(axis=1)
        stems = self.dictionary.stems(typical[None])[:-1, 0] * self.dictionary.scale
        edges = band_edges(2 * HIGHEST_HERTZ)[: stems.shape[1] + 1]
        return band_centres(edges)[(stems / np.sqrt(np.diff(edges))).argmax(axis=1)].tolist()

    def front_end(self, names: tuple[str, ...]) -> FrontEnd:
        arrays: dict[str, np.ndarray] = vars(self.dictionary) | {
            "floor": self.features.floor,
            "gates": self.gates,
        }
        return FrontEnd("audio", names, {"pooled": self.features.pooled}, arrays)

    @staticmethod
    def of(fitted: Fitted) -> "Voices":
        """A loaded file may hold anything, so all is checked."""
        front_end = fitted.front_end
        if front_end is None or front_end.kind != "audio":
            raise InputError("this model was not learnt from sound: fit one to a recording")
        floor, scale, atoms, usual, owners, gates = (
            front_end.arrays.get(name, np.empty(()))
            for name in ("floor", "scale", "atoms", "usual", "owners", "gates")
        )
        pooled, sizes = front_end.settings.get("pooled", 0), fitted.model.sizes
        with np.errstate(over="ignore"):
            scale, atoms, usual, gates = (
                a.astype(np.float32) for a in (scale, atoms, usual, gates)
            )
        if not (
            pooled in range(1, MOST_POOLED + 1)
            and floor.shape == fitted.model.background.shape
            and scale.ndim == owners.ndim == 1
            and floor.size < len(STARTS)
            and 0 < scale.size < len(band_edges(2 * HIGHEST_HERTZ))
            and owners.size <= MOST_ATOMS
            and np.array_equal(np.unique(owners), np.arange(len(sizes) + 1))
            and atoms.shape == (owners.size, scale.size)
            and usual.shape == owners.shape
            and gates.shape == (owners.size, max(sizes, default=1))
            and all(np.all((a > 0) & np.isfinite(a)) for a in (floor, scale, atoms, usual, gates))
        ):
            raise InputError("the model's audio settings are damaged: fit it again")
        features = Features(floor.astype(float), int(pooled), fitted.emission.name != "gamma")
        dictionary = Dictionary(scale, atoms, usual, owners.astype(np.intp))
        return Voices(features, dictionary, gates)


def describe(fitted: Fitted) -> list[dict[str, float]]:
    """What can be said of each source from the model alone."""
    return [{"peak_hz": peak} for peak in Voices.of(fitted).peaks()]
