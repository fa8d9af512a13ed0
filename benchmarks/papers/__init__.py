"""The experiments of the papers that dtucker implements."""
