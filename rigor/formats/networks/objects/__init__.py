"""Models in memory. Their libraries are imported only once one of their objects has been given."""
