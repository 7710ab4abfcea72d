"""The C file of a controller: its templates, and the tables that fill them."""
