"""Measures a model through its ONNX graphs on fresh trades, and decides whether it may serve. No torch is needed."""
