"""Measures and filters of plain arrays. They know no request, and all the other rooms use them."""
