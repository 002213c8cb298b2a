"""Critical values, power and sample size, by simulation."""
