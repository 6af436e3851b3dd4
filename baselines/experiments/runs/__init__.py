"""Long runs that are spread over workers, written row by row, and resumed after a kill."""
