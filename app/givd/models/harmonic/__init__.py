"""Spherical harmonics on one shell: SHF and ASHF."""
