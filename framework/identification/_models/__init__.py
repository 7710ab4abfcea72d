"""From a log to a set of plausible models: screening, the identifiers, and their comparison."""
