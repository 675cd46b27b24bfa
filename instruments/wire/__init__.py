"""Addresses, transports and line framing."""
