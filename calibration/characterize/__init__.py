"""From a cold start to a fitted model."""
