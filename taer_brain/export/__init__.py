"""A torch model to an ONNX graph, or to weights for the C library."""
