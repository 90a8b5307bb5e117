"""Forecasts: the census and gene diversity of a population whose size may change."""
