"""Pure functions from Responses to Result, a folder per question."""
