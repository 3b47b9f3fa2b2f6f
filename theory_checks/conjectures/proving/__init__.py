"""Settle a statement for all real inputs of a few sizes."""
