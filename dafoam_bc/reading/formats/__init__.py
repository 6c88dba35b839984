"""One module for each format of measurements, which makes a `RawTable` of a file."""
