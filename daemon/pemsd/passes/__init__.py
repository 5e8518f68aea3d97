"""The two passes over one pipeline: live, from the past alone, and final, with what is known afterwards."""
