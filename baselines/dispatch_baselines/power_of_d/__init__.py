"""The theory of power-of-d policies: query mixes, their mean field, and the best of each family."""
