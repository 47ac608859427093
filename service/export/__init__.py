"""A survey as LAS, CSV or a picture, and back. See docs/logs.md."""

from service.export.loading import load_survey
from service.export.survey import export_survey

__all__ = ["export_survey", "load_survey"]
