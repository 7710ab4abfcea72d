"""Finding the installed components, and checking their options."""
