"""Maximum likelihood under the constraints that sources put on a model."""
