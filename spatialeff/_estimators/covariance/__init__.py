"""Covariances of an estimate. They know its equations, but not which estimator ran."""
