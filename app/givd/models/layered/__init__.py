"""Code biases, estimated inside a layered ionosphere and carried from fit to fit."""
