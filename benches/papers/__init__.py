"""The papers' Monte Carlo studies. published.csv holds the figures that they print."""
