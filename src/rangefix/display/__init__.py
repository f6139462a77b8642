"""The wording and the look that summaries, diagnostics and pictures share."""
