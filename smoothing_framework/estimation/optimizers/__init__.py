"""The ways to a maximum. Each is an `Optimizer`, and a fit runs one or two in turn."""
