"""Formats other than TNTP: plain tables, workbooks, GMNS, OMX, DataFrames and graphs."""
