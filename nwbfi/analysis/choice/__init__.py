"""How do responses relate to the subject's choices?"""
