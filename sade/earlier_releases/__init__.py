"""Code that exists only so that programs, notebooks and files of earlier releases keep working.

Nothing here is part of the method or of today's findings, so a reader can pass over this folder.
"""
