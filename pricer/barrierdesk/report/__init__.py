"""Describes a version to people: as tables for the console, and as one self-contained page for a model validator."""
