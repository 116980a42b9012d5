"""A torch model to an ONNX graph."""
