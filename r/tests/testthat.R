library(testthat)
library(unbiasedhmc)

test_check("unbiasedhmc")
