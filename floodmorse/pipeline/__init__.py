"""From settings to results: the modes, one frame, one file and a batch. Every front end goes through here."""
