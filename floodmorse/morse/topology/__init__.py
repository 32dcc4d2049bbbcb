"""What a sequence yields: reference maps, the Morse complex, persistence and separatrices."""
