"""The observers: messages and time go in, messages come out. No socket, no clock."""
