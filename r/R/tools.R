# What loo and bayesplot ask of a fit.

as.array.uhmc_fit <- function(x, ...) {
  unclass(posterior::as_draws(x))
}

loo.uhmc_fit <- function(x, variable = "log_lik", ...) { # nolint: object_name_linter.
  draws <- posterior::as_draws(x)
  if (!any(sub("\\[.*", "", posterior::variables(draws)) == variable)) {
    fail("the fit has no variable ", variable, "; generate each observation's log likelihood under that name")
  }
  values <- unclass(posterior::subset_draws(draws, variable))
  loo::loo(values, r_eff = loo::relative_eff(exp(values - max(values))), ...)
}

nuts_params.uhmc_fit <- function(object, pars = NULL, ...) { # nolint: object_name_linter.
  if (is.null(object$sampler)) fail("this fit kept no draws of the sampler's own values; fit it again")
  long_table(unclass(object$sampler)[, , first_given(pars, TRUE), drop = FALSE])
}

log_posterior.uhmc_fit <- function(object, ...) { # nolint: object_name_linter.
  long_table(as.array(object)[, , "lp__", drop = FALSE])[c("Chain", "Iteration", "Value")]
}

long_table <- function(values) {
  names <- dimnames(values)[[3]]
  data.frame(
    Chain = as.vector(slice.index(values, 2)), Iteration = as.vector(slice.index(values, 1)),
    Parameter = factor(names[slice.index(values, 3)], names), Value = as.vector(values)
  )
}
