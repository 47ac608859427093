"""Where the checkout is."""

from pathlib import Path

PROJECT = Path(__file__).resolve().parents[1]
