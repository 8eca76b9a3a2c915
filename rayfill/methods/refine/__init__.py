"""Moving the points of a finished design to shrink its holes."""
