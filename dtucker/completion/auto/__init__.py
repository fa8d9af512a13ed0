"""Choose the method, the rank and the kind of noise. docs/methods.md gives the rules."""
