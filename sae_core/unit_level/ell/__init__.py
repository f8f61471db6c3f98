"""The method of Elbers, Lanjouw and Lanjouw (2003), for comparison with old poverty maps."""
