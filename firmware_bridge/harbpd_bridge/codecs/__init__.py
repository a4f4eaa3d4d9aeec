"""Parsers that are fed bytes and do no I/O."""
