"""A fit on a likelihood that is smooth in the parameters."""
