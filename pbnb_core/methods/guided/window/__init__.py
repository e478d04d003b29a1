"""`OperatingWindow`: one large box that is certified to be good."""
