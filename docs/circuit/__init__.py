"""The reference circuit for the bench. See docs/build.md."""
