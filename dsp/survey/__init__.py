"""A whole log: its readings, pipe, earth, fit, check and beds. See docs/survey.md."""
