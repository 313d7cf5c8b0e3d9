skip_without_brms()

test_that("cmdstanr reads a matrix and an array of vectors in the right order", {
  fit <- quietly("
    parameters { matrix[2, 3] m; array[2] vector[3] a; }
    model {
      for (i in 1:2) for (j in 1:3) { m[i, j] ~ normal(10 * i + j, 0.1); a[i, j] ~ normal(-10 * i - j, 0.1); }
    }")
  read <- cmdstanr::as_cmdstan_fit(fit$files)
  centres <- outer(c(10, 20), 1:3, "+")
  variables <- posterior::as_draws_rvars(read$draws())
  expect_equal(unname(mean(variables$m)), centres, tolerance = 0.002)
  expect_equal(unname(mean(variables$a)), -centres, tolerance = 0.002)
  expect_equal(read$draws(), posterior::as_draws(fit))
})

expect_brms_tools <- function(fit, hypothesis) {
  testthat::expect_s3_class(fit, "brmsfit")
  testthat::expect_true(fit$uhmc$unbiased)
  testthat::expect_lt(max(summary(fit)$fixed$Rhat), 1.02)
  testthat::expect_s3_class(brms::pp_check(fit, ndraws = 5), "ggplot")
  testthat::expect_equal(dim(brms::posterior_predict(fit, newdata = fit$data[1:3, ], ndraws = 10)), c(10, 3))
  effects <- suppressWarnings(suppressMessages(brms::conditional_effects(fit, ndraws = 20)))
  testthat::expect_true(all(is.finite(effects[[1]]$estimate__)))
  testthat::expect_gt(brms::hypothesis(fit, hypothesis)$hypothesis$Post.Prob, 0.95)
  suppressWarnings(brms::loo(fit))$estimates["elpd_loo", "Estimate"]
}

test_that("the sleep study gives a brmsfit with Stan's answers", {
  expect_message(
    fit <- uhmc_brm(Reaction ~ Days + (Days | Subject), lme4::sleepstudy, control = list(), progress = FALSE),
    "ignores control"
  )
  expect_lt(abs(expect_brms_tools(fit, "Days > 0") + 861), 2.5)
  expect_equal(dim(brms::ranef(fit)$Subject), c(18, 4, 2))
  slope <- fit$uhmc$summary[fit$uhmc$summary$variable == "b_Days", ]
  # In a balanced design only the intercept's weak prior moves it from least squares.
  expect_lt(abs(slope$mean - coef(lm(Reaction ~ Days, lme4::sleepstudy))[["Days"]]), 0.1)
  expect_lt(abs(slope$mean - brms::fixef(fit)["Days", "Estimate"]), 4.5 * slope$sd / sqrt(1000))
})

test_that("binomial, ordinal, censored and spline models work", {
  quick <- function(...) unbiasedhmc::uhmc_brm(..., draws = 1000, target_se = 0.03, progress = FALSE)
  herds <- quick(incidence | trials(size) ~ period + (1 | herd), lme4::cbpp, family = binomial())
  expect_true(is.finite(expect_brms_tools(herds, "period2 < 0")))
  ratings <- quick(rating ~ treat, brms::inhaler, family = brms::cumulative())
  expect_true(is.finite(expect_brms_tools(ratings, "treat < 0")))
  kidneys <- quick(time | cens(censored) ~ sex, brms::kidney, family = brms::lognormal())
  expect_true(is.finite(suppressWarnings(expect_brms_tools(kidneys, "sexfemale > 0"))))
  stopping <- quick(dist ~ s(speed, k = 5), cars)
  expect_true(is.finite(expect_brms_tools(stopping, "Intercept > 0")))
})
