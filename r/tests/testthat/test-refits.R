skip_without_brms()

slopes <- brms::prior(normal(0, 5), class = b)
stopping <- uhmc_brm(dist ~ speed, cars, prior = slopes, silent = 2)
mean_of <- function(fit, variable) fit$uhmc$summary$mean[fit$uhmc$summary$variable == variable]

test_that("a stored fit is updated through this sampler", {
  file <- withr::local_tempfile(fileext = ".rds")
  saveRDS(stopping, file)
  half <- update(readRDS(file), newdata = cars[1:25, ], iter = 1000, chains = 2)
  expect_true(half$uhmc$unbiased)
  expect_equal(brms::ndraws(half), 1000)
  expect_lt(abs(mean_of(half, "b_speed") - coef(lm(dist ~ speed, cars[1:25, ]))[["speed"]]), 0.3)
  expect_equal(rownames(brms::fixef(suppressMessages(update(stopping, . ~ . - speed)))), "Intercept")
  expect_output(print(stopping), "pairs met")
  expect_equal(uhmc_resume(stopping, replicates = 512, progress = FALSE)$uhmc$replicates, 512)
})

test_that("cross-validation refits, and carries the verdicts", {
  folds <- suppressMessages(brms::kfold(stopping, folds = rep(1:5, 10)))
  expect_equal(attr(folds, "uhmc")[c("unbiased", "refits")], list(unbiased = TRUE, refits = 5))
  expect_lt(abs(folds$estimates[1, 1] - brms::loo(stopping)$estimates[1, 1]), 3)
})

test_that("imputations are pooled, in one run or in several", {
  shifted <- function(by) transform(cars, dist = dist + by)
  pooled <- uhmc_brm_multiple(dist ~ speed, lapply(c(0, 0, 0, 0, 100), shifted), silent = 2, prior = c(
    slopes, brms::prior(normal(0, 1000), class = Intercept)
  ))
  expect_lt(abs(mean_of(pooled, "Intercept") - mean(cars$dist) - 20), 0.3)
  expect_equal(brms::nchains(pooled), 5)

  counts <- lapply(c(0, 100), shifted)
  apart <- uhmc_brm_multiple(dist ~ 1, counts, family = poisson(), silent = 2)
  expect_lt(abs(mean_of(apart, "b_Intercept") - mean(log(mean(cars$dist) + c(0, 100)))), 0.01)
  expect_match(apart$uhmc$notes, "pooled from 2 runs", all = FALSE)
})

test_that("a file caches the fit, and a misspelt argument is named", {
  file <- withr::local_tempfile()
  quick <- function(...) unbiasedhmc::uhmc_brm(..., file = file, refresh = 0)
  expect_warning(first <- quick(dist ~ 1, cars, priors = slopes), "did you mean prior")
  expect_equal(brms::fixef(quick(dist ~ speed, cars)), brms::fixef(first))
  expect_equal(nrow(brms::fixef(suppressMessages(quick(dist ~ speed, cars, file_refit = "on_change")))), 2)
})

test_that("brms's Bayes factor agrees with the ratio of densities at zero", {
  noise <- data.frame(x = sin(1:40), y = cos(3 * (1:40)))
  with_slope <- uhmc_brm(y ~ x, noise, prior = slopes, silent = 2, draws = 20000)
  without <- uhmc_brm(y ~ 1, noise, silent = 2)
  slope <- posterior::as_draws_df(with_slope)$b_x
  ratio <- log(dnorm(0, 0, 5) / density(slope, from = 0, to = 0, n = 1)$y)
  own <- uhmc_bayes_factor(with_slope, without, progress = FALSE)
  expect_lt(abs(own$log_bayes_factor - ratio), 0.15)
  expect_lt(abs(log(brms::bayes_factor(with_slope, without, silent = TRUE)$bf) - ratio), 0.15)
})
