"""From arrays to an estimate. docs/contributing.md has the map.

`model` gives the innovations and how they move with θ; `scores` gives each unit's score; `equations`
joins the two into what is solved; `covariance` turns that into standard errors. `catalogue` lists the
estimators, and `run` runs one.
"""
