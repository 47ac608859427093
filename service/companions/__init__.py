"""Three other methods, which share only files and plots with the instrument."""
