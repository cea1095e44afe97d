"""Array algorithms that know nothing of sessions or results."""
