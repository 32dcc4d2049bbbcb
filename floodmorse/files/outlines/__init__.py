"""Write the outlines of regions for other programs: ImageJ and QuPath."""
