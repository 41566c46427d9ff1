"""Draw docs/demo.png: the demo's two mixtures, each coloured by the sources that were found."""

from dataclasses import replace
from pathlib import Path

import fhmmsep
from fhmmsep.report.charts import Figures
from fhmmsep.report.figures import figures_of
from fhmmsep.report.plot import draw
from fhmmsep.synthetic import household, sound_scene

scene = sound_scene(seed=0)
sound, home = (
    figures_of(result._outcome, result.summary).overview  # noqa: SLF001
    for result in (
        fhmmsep.separate_audio(scene.mixture, sr=scene.rate),
        fhmmsep.disaggregate(household(seed=0)["mains"]),
    )
)
charts = [
    replace(sound[0], title="One recording, coloured by the sources found in it", height=13),
    replace(sound[1], height=sound[1].height / 2),
    replace(home[1], title="One day of one meter, split into appliances", legend=home[0].legend),
]
draw(Figures(charts), history=[]).savefig(Path(__file__).with_name("demo.png"), dpi=110)
