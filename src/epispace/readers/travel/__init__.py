"""Tables of travel: surveyed diaries, trips to drive, and land use."""
