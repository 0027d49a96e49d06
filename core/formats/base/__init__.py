"""What all readers build on: bytes, lazy arrays, and the catalogue that lists them."""
