"""Changes of structure that suit any emission whose weights add up."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from math import prod

import numpy as np

from fhmmsep.learning.factoring import additive_parts
from fhmmsep.learning.pruning import DEAD_FRAMES, pruned
from fhmmsep.learning.scene import EMPTY, Scene
from fhmmsep.learning.tying import lump, recount, rephase, tie
from fhmmsep.parameters import Array, Chain, Indices, Members, Proposal, normalised

POWER_ITERATIONS = 5  # towards the longest axis of a cloud; EM does the rest
FEW_FRAMES = 10  # a state with fewer may only be patching a mistake of inference


def refresh(scene: Scene) -> Iterator[Proposal]:
    """Infer anew: mean field can stay wrong at a few frames, which then earn a state each."""
    model = scene.model
    if prod(model.sizes) > scene.emission.exact_states:
        yield Proposal("refresh", model, (None,) * len(model.chains))
        common = [np.flatnonzero(n >= min(FEW_FRAMES, n.max())) for n in scene.occupancy]
        if tuple(map(len, common)) != model.sizes:
            model = pruned(model, common)
            yield Proposal("refresh", model, (None,) * len(model.chains))


def merge(scene: Scene) -> Iterator[Proposal]:
    """Make one state of two that are close, or of a light one and its neighbour."""
    costs: dict[Members, float] = {}
    for m in scene.plain:
        chain, n = scene.model.chains[m], scene.occupancy[m]
        points = chain.weights / scene.scale
        for i, j in combinations(range(len(chain)), 2) if len(chain) > 2 else ():
            costs[m, i, j] = n[i] * n[j] / (n[i] + n[j]) * np.sum((points[i] - points[j]) ** 2)
    for m, i, j in scene.shortlist(costs):
        chain = merged(scene.model.chains[m], scene.occupancy[m], i, j)
        yield Proposal.swap("merge", scene.model, (m,), [chain])


def merged(chain: Chain, n: Array, i: int, j: int) -> Chain:
    """With state j taken into state i; ``n`` is the frames in each state."""
    into = np.eye(len(chain))
    into[j] = into[i]
    into = np.delete(into, j, axis=1)
    blend = normalised(into.T * n)
    extras = {name: values[blend.argmax(axis=1)] for name, values in chain.extras.items()}
    return Chain(
        blend @ chain.weights, chain.startprob @ into, blend @ chain.transmat @ into, extras
    )


def drop(scene: Scene) -> Iterator[Proposal]:
    """Leave a weak chain's mean to the background."""
    model, means, costs = scene.model, [], dict[Members, float]()
    for m, (chain, n) in enumerate(zip(model.chains, scene.occupancy, strict=True)):
        means.append(n @ chain.weights / n.sum())
        costs[m,] = float(np.sum(n @ ((chain.weights - means[m]) / scene.scale) ** 2))
    for (m,) in scene.shortlist(costs):
        background = model.background + model.chains[m].copies * means[m]
        yield Proposal.swap("drop", replace(model, background=background), (m,), [])


def split(scene: Scene) -> Iterator[Proposal]:
    """Make two states of one whose frames lie in a long cloud."""
    costs: dict[Members, float] = {}
    offsets = {}
    for m in scene.plain:
        for k, share in enumerate(scene.marginals[m].T):
            offsets[m, k], costs[m, k] = _two_clusters(scene, share)
    for m, k in scene.shortlist(costs):
        chain = scene.model.chains[m].select([*range(scene.model.sizes[m]), k])
        chain.weights[[k, -1]] += offsets[m, k].centres * scene.scale
        marginal = np.column_stack([scene.marginals[m], scene.marginals[m][:, k]])
        marginal[:, [k, -1]] *= offsets[m, k].sides
        chain = replace(Chain.from_marginal(chain.weights, marginal), extras=chain.extras)
        yield Proposal.swap("split", scene.model, (m,), [chain])


def add(scene: Scene) -> Iterator[Proposal]:
    """A new chain for what is left: its longest axis, and its worst frame."""
    clusters, _ = _two_clusters(scene, np.ones(len(scene.frames)))
    lengths = np.einsum("td,td->t", scene.residual, scene.residual)
    worst = (
        scene.rng.choice(len(lengths), p=normalised(lengths**2))
        if scene.retry
        else lengths.argmax()
    )
    on = scene.residual @ scene.residual[worst] > lengths[worst] / 2
    for sides in (clusters.sides, np.column_stack([~on, on]).astype(float)):
        centres = normalised(sides.T) @ scene.residual * scene.scale
        yield Proposal.swap("add", scene.model, (), [Chain.from_marginal(centres, sides)])


@dataclass(frozen=True)
class _Clusters:
    sides: Array  # (frames, 2), one-hot
    centres: Array  # (2, features)


def _two_clusters(scene: Scene, share: Array) -> tuple[_Clusters, float]:
    """Cut the weighted residual across its longest axis; the cost is minus the excess spread."""
    residual, total = scene.residual, float(share.sum()) + EMPTY
    weighted = residual.T * share
    axis: Array = scene.rng.normal(size=(residual.shape[1],))
    for _ in range(POWER_ITERATIONS):
        axis = weighted @ (residual @ axis)
        axis /= np.linalg.norm(axis) + np.finfo(float).tiny
    along = residual @ axis
    sides = np.column_stack([along <= 0, along > 0]).astype(float)
    centres = (weighted @ sides / (share @ sides + EMPTY)).T
    excess = share @ along**2 / total - np.vdot(residual, residual) / residual.size
    return _Clusters(sides, centres), -excess * np.sqrt(total)


def join(scene: Scene) -> Iterator[Proposal]:
    """Make one chain of two that depend on each other, with the pairs of states that occur."""
    for pair in scene.shortlist(scene.entanglement):
        joint = scene.joint(pair)
        n = np.ones(len(joint)) @ joint
        used = scene.occurring(pair, n)
        used = np.sort(used[np.argsort(-n[used])[: scene.max_states]])
        if len(used) > 1:
            chain = Chain.from_marginal(scene.model.joint_weights(pair)[used], joint[:, used])
            yield Proposal.swap("join", scene.model, pair, [chain])


def factor(scene: Scene) -> Iterator[Proposal]:
    """Rebuild one chain or two as other chains whose sums lie where the data does."""
    sizes = scene.model.sizes
    singles = scene.shortlist({(m,): -sizes[m] for m in scene.plain if sizes[m] > 2}, repeats=True)
    for members in singles + scene.shortlist(scene.entanglement, repeats=True):
        joint = scene.joint(members)
        n = np.ones(len(joint)) @ joint + EMPTY
        points = scene.model.joint_weights(members) / scene.scale
        points = points + joint.T @ scene.residual / (n[:, None] + 1)
        fits = []
        occupied = len(scene.occurring(members, n))
        for shape in _shapes([sizes[m] for m in members], occupied, scene.max_states):
            parts, labels, error = additive_parts(points, n, shape, scene.rng)
            # FIC, roughly: half the squared error, and the price of weights and transitions.
            price = sum((k - 1) * (points.shape[1] + k) for k in shape) * np.log(len(joint))
            fits.append((error + price, parts, labels))
        for _, parts, labels in sorted(fits, key=lambda fit: fit[0])[:2]:
            if _are_the_same(scene, members, labels, n):
                continue
            chains = [
                Chain.from_marginal(part * scene.scale, joint @ np.eye(len(part))[label])
                for part, label in zip(parts, labels, strict=True)
            ]
            yield Proposal.swap("factor", scene.model, members, chains)


def _are_the_same(scene: Scene, members: Members, labels: list[Indices], n: Array) -> bool:
    """Whether the new chains would part the frames just as the old ones do."""
    states = np.indices([scene.model.sizes[m] for m in members]).reshape(len(members), -1)
    old, new = (
        sorted((own[:, None] == own).tobytes() for own in np.array(each)[:, n > DEAD_FRAMES])
        for each in (states, labels)
    )
    return old == new


def _shapes(sizes: list[int], points: int, max_states: int) -> list[tuple[int, int]]:
    """Sizes of two chains that need no more weights, and could cover about as many points."""
    weights = sum(sizes) - len(sizes) + (len(sizes) == 1 and sizes[0] < 4)
    pairs = [(a, b) for b in range(2, max_states + 1) for a in range(2, b + 1)]
    shapes: list[tuple[int, int]] = [
        (a, b) for a, b in pairs if a + b - 2 <= weights and a * b <= 2 * points
    ]
    return sorted(shapes, key=lambda shape: abs(np.log(prod(shape) / points)))[:5]


MOVES: dict[str, Callable[[Scene], Iterator[Proposal]]] = {
    move.__name__: move
    for move in (refresh, merge, split, add, drop, join, factor, tie, recount, lump, rephase)
}
