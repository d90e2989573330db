"""What the kinds are made of: their interface, likelihoods, boxes and sizes."""
