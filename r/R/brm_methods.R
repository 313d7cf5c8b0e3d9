# What a brmsfit of ours shows: the verdict and the unbiased summary of the draws that it has now.

`$.uhmc_brmsfit` <- function(x, name) {
  if (identical(name, "uhmc")) run_of(x) else NextMethod()
}

`[[.uhmc_brmsfit` <- function(x, i, ...) {
  if (identical(i, "uhmc")) run_of(x) else NextMethod()
}

# The runs behind the fit's chains. NULL if any chain came from elsewhere.
runs_of <- function(model) {
  chains <- if (isS4(model$fit)) model$fit@sim$samples
  parts <- Filter(Negate(is.null), lapply(chains, attr, "uhmc"))
  if (length(parts) > 0 && sum(vapply(parts, `[[`, 0, "chains")) == length(chains)) parts
}

run_of <- function(model) {
  parts <- runs_of(model)
  if (length(parts) > 1) pooled(parts, model) else parts[[1]]$run
}

# The summary of the mixture that combine_models() makes of several runs.
pooled <- function(parts, model) {
  runs <- lapply(parts, `[[`, "run")
  weights <- vapply(parts, `[[`, 0, "chains") / posterior::nchains(model)
  variables <- Reduce(intersect, lapply(runs, function(run) run$summary$variable))
  column <- function(name) {
    do.call(cbind, lapply(runs, function(run) run$summary[match(variables, run$summary$variable), name]))
  }
  mean <- drop(column("mean") %*% weights)
  sd <- sqrt(drop((column("sd")^2 + (column("mean") - mean)^2) %*% weights))
  # Fits of the same data with the same seed are copies, and their errors do not cancel.
  copies <- vapply(runs, function(run) Position(function(other) identical(other$summary, run$summary), runs), 0)
  mean_se <- sqrt(colSums(rowsum(t(column("mean_se")) * weights, copies)^2))
  draws <- posterior::as_draws_matrix(model)[, variables, drop = FALSE]
  quantiles <- unname(apply(draws, 2, stats::quantile, c(0.05, 0.5, 0.95), na.rm = TRUE))
  each <- function(name) unlist(lapply(runs, `[[`, name))
  structure(
    list(
      unbiased = all(each("unbiased")),
      warnings = unique(each("warnings")),
      notes = c(sprintf("pooled from %d runs, with quantiles from their draws", length(runs)), unique(each("notes"))),
      summary = data.frame(
        variable = variables, mean = mean, mean_se = mean_se, sd = sd, q5 = quantiles[1, ], q50 = quantiles[2, ],
        q95 = quantiles[3, ], effective_sample_size = (sd / mean_se)^2
      ),
      total_variation = sum(each("total_variation") * weights),
      replicates = sum(each("replicates"))
    ),
    class = "uhmc_fit"
  )
}

summary.uhmc_brmsfit <- function(object, ...) {
  run <- object$uhmc
  # Stan's remedies do nothing here, and the verdict says what does.
  without_advice <- function(condition) {
    is_for_stan <- grepl("adapt_delta|more iterations", conditionMessage(condition))
    if (!is.null(run) && is_for_stan) invokeRestart("muffleWarning")
  }
  result <- withCallingHandlers(NextMethod(), warning = without_advice)
  if (is.null(run)) {
    return(result)
  }
  result$sampler <- "coupled Hamiltonian Monte Carlo"
  result$uhmc <- run[c("unbiased", "warnings", "replicates", "total_variation")]
  structure(result, class = c("uhmc_brmssummary", class(result)))
}

print.uhmc_brmssummary <- function(x, ...) {
  NextMethod()
  cat("\n", verdict_lines(x$uhmc, "The unbiased means are in $uhmc."), closeness_line(x$uhmc), sep = "")
  invisible(x)
}
