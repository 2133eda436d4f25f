"""Turns outcomes into figures, and figures into terminal text and files."""
