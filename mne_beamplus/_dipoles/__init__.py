"""MUSIC, least-squares scans and multi-dipole fits (Mosher 1993)."""
