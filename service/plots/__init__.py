"""Pictures. Figures are built without pyplot, so they need no screen and hold no global state."""
