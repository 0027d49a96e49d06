"""What separates a reading from a bad ray."""

# rays
DEAD_FLAT = 0.002  # a pixel whose flat is below this share of the row's median is dead

# detector
WIDEST_GAP = 40  # dead rows that are bridged as a gap between modules; an Eiger has 38
