"""The parts of the forward pathwise DeepBSDE method. `solver` joins them."""
