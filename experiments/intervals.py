"""Classical intervals cover too little on M3. How much does calibrating them help?"""

from tsbench import Experiment, OfficialSplit, datasets
from tsbench.models import AutoETS, Calibrated, Conformal, Ensemble, Theta

plain = {"Theta": Theta(), "auto ETS": AutoETS(), "ensemble": Ensemble()}

experiment = Experiment(
    data=datasets.m3(),
    models=plain
    | {f"conformal {name}": Conformal(model) for name, model in plain.items()}
    | {f"calibrated {name}": Calibrated(model) for name, model in plain.items()},
    schemes={"official": OfficialSplit()},
    metric="msis",
)
