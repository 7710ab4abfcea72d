"""What all identifiers share: the screened log, the noise model, and the form of a result."""
