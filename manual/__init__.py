"""The documentation site. ``python -m manual`` builds it in ``build/site``."""
