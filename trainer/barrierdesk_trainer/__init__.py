"""The offline trainer: fits Y0 and π by the forward pathwise DeepBSDE method and exports them to ONNX."""
