"""How much does the population say about the stimulus, and how redundantly?"""
