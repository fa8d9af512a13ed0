"""dtucker beside the tools with which gaps are commonly filled."""
