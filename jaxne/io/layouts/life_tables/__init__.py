"""Survival and births by age: life tables, and the input of AgeNe."""
