"""The built-in plugins. Each registers through an entry point, as any other plugin does."""
