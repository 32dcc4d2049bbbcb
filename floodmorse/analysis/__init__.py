"""From labels to numbers and shapes: measurements, scores, and the scikit-image baseline."""
