"""The parts of `./run long soak`: which faults, how each is made, and what must hold."""
