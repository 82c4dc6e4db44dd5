"""Neural networks as users give them: ONNX files, lists of weights, and stored tables."""
