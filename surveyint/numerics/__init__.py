"""Arrays in, arrays out: weighted sums, Newton's method, families and distances."""
