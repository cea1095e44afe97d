"""The containers that everything else passes around: Session, Responses and Result."""
