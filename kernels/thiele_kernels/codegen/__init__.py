"""What the two tiers share: each instruction as LLVM code, and the way from LLVM to cached machine code."""
