"""Distributed-tracing spans, read from a file and turned into workflows."""
