"""Recomputing a store's results, from its raw words or its stored fits. See docs/resistivity.md."""

from service.reprocess.recompute import Reprocessed, finish, reprocess
from service.reprocess.stations import job_set_downs as job_set_downs
from service.reprocess.stations import job_stations as job_stations
from service.reprocess.stations import last_settings as last_settings
from service.reprocess.stations import settings_of as settings_of

__all__ = ["Reprocessed", "finish", "reprocess"]
