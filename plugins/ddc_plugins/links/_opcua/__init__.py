"""The link to an OPC UA server. `link` imports what needs the extra only when it connects."""
