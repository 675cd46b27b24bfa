"""Emulators that speak each instrument's own protocol, with the simulated chip behind them."""
