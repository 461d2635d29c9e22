"""Reads the tables that people save: register maps, lists of stations, readings of wear."""
