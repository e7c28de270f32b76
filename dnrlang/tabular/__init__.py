"""Sheets, headings, units and numbers, for networks and load profiles alike."""
