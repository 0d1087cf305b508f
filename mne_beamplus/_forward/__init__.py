"""Sources, gains at any position, dipole models and source estimates."""
