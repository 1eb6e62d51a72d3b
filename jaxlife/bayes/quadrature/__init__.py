"""Integrate a posterior of up to three parameters on a grid that is refined until it meets a tolerance."""
