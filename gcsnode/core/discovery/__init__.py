"""The choice of neighbours from a list of all hosts. Start with `walk.py`, which has the rule."""
