"""Variational Tucker completion with learned priors. docs/methods.md describes the model."""
