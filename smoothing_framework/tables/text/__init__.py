"""From a text's bytes to its lines and cells."""
