"""Find which column of a sheet has which role, and refuse a reading that could be silently wrong."""
