"""Estimating equations, each with the rule by which its root is found."""
