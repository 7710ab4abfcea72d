"""Logging runs to MLflow: its store, its runs, and the tables of its UI."""
