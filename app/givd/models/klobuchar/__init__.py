"""The Klobuchar model: the receiver's algorithm, and the fit of its coefficients."""
