"""The link to a Modbus TCP server."""
