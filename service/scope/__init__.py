"""Looking at a tool's noise, and packing a station for a bug report. See docs/scope.md."""
