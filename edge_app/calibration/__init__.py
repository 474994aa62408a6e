"""Fits a reactor's constants to a run without reaction. The daemon never imports this."""
