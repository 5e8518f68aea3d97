"""Catalyst temperatures and active regenerations, gathered as the samples come."""
