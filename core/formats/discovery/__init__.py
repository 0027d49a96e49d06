"""Finding the projections, flats, darks and angles among a file's arrays."""
