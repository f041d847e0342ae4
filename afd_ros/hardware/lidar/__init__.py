"""A 2D lidar: its scans, the pose that they give, and the floor that they show to be free."""
