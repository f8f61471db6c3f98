"""Programs for those who work on Saeflow. They are not installed."""
