"""Scores: what each innovation contributes to an estimating equation. They know nothing of space."""
