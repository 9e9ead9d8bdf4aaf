"""How a stored file describes a model or a method, and knows it again."""
