"""What each kind of component provides, and describing and building components."""
