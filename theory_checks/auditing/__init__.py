"""The check-up of a penalty."""
