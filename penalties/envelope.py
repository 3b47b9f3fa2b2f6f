"""The name under which pickles of release 0.1.0 look for an envelope."""

from penalties.penalty import Envelope

__all__ = ["Envelope"]
