"""Telling which models must see many series at once."""

from tsbench.models.across.transformed import Transformed
from tsbench.models.base import Model
from tsbench.models.compose.pipeline import Pipeline
from tsbench.models.compose.pooled.blend import Blended
from tsbench.models.panel_model import PanelModel


def resolve(model: Model) -> Model:
    """Return the model as the runner fits it, which is a `PanelModel` if it sees many series."""
    if isinstance(model, Blended):
        return model._blend() or model
    if not isinstance(model, Pipeline) or not isinstance(inner := resolve(model.model), PanelModel):
        return model
    if sources := inner.needs.sources:  # they are combined in the data's units
        return inner.with_sources([Pipeline(*model.transforms, each) for each in sources])
    return Transformed(model.transforms, inner)
