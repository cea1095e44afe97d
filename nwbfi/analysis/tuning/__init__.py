"""How does each unit's response depend on the stimulus?"""
