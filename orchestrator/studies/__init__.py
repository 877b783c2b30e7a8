"""Offline work: replay, simulation, comparison and analysis."""
