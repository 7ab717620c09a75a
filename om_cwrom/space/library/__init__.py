"""The work that is done once for a Poisson's ratio, and cached: the ball, the flares, and how they couple."""
