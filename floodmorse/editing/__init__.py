"""Live settings, clicks and corrections, with no Qt."""
