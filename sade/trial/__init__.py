"""Allocate a real trial, from a table or a roster file, and report on its balance."""
