"""Laws, which turn a family's counts into its stages' probabilities."""
