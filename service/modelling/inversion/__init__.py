"""Invert a table or a store, and write the beds. See docs/inversion.md."""

from service.modelling.inversion.job import Inverted
from service.modelling.inversion.output import invert_store

__all__ = ["Inverted", "invert_store"]
