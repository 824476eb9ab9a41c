"""The native driver: from graphs to machine code through LLVM."""
