"""A survey as LAS, CSV or a picture."""

from service.export.survey import export_survey

__all__ = ["export_survey"]
