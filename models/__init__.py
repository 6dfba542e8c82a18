"""The mathematics: arrays in, arrays out. No calendar, file, database or network."""
