"""One driver per part, over three small ports."""
