"""Host loops that drive the kernels to find a model."""
