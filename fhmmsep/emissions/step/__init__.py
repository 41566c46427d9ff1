"""The step emission: appliances are known by their edges, whatever else is on."""

from fhmmsep.emissions.step.emission import Step

__all__ = ["Step"]
