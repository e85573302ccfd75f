"""The default solver's compiled parts, in float64."""
