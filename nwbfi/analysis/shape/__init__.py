"""What about a shape drives a unit: its boundary features, or its pixels?"""
