"""Minimising one quadratic model. Nothing here reads data."""
