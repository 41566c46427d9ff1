"""Any table to named columns of numbers and times. The caller's `Subject` says what it is of."""
