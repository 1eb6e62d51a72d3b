"""Interpret single cells and headers: numbers, dates, units of time and event codes."""
