"""The learned mode: a relief that is fitted to a user's own labels."""
