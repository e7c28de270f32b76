"""Runs a plan: journals, resuming, ensembles, spending and MLflow."""
