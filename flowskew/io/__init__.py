"""Bytes to samples and back: FCS files, event tables and spillover matrices."""
