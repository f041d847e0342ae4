"""The check-up engine bounds a mobile robot's speeds as affine forms, with NumPy alone."""
