"""The flood from seeds that gives the labels of scikit-image's watershed."""
