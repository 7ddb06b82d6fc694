"""How sure a ranking is: bootstrap tests, confidence sets and Diebold-Mariano."""
