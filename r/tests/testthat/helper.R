counts <- "
data { int N; array[N] int y; }
parameters { real<lower=0> rate; }
model { rate ~ gamma(2, 1); y ~ poisson(rate); }"
four_counts <- list(N = 4, y = c(3, 5, 4, 8))

quietly <- function(...) unbiasedhmc::uhmc_sample(..., progress = FALSE)

skip_without_command <- function() {
  testthat::skip_if(inherits(try(unbiasedhmc::uhmc_command(), silent = TRUE), "try-error"), "uhmc is not installed")
}

skip_without_brms <- function() {
  skip_without_command()
  testthat::skip_if_not_installed("brms", "2.21")
  testthat::skip_if_not_installed("cmdstanr")
  testthat::skip_if_not_installed("lme4")
}
