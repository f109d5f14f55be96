"""Estimating equations, the solver and the sandwich. Arrays in, arrays out."""
