"""The linear family, AGMN-RUG and the sidelobe canceller."""
