"""A survey as the files that a client takes away, and back. See docs/export.md."""

from service.export.loading import load_survey
from service.export.package import package_zip
from service.export.survey import combined, download_name, export_survey

__all__ = ["combined", "download_name", "export_survey", "load_survey", "package_zip"]
