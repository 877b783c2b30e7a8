"""Observers of one model: `observer` exchanges `information`, which its `loop` adds up."""
