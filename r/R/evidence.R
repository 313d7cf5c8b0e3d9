# Marginal likelihoods, and Bayes factors with an interval.

uhmc_evidence <- function(fit, ..., progress = TRUE) {
  inputs <- repeatable_run(fit)$inputs
  if (length(inputs$given) > 0) fail("the evidence is for one set of data; fit each on its own")
  inputs["variables"] <- list(NULL)
  settings <- setting_arguments(list(...))
  result <- with_model(inputs, function(model) run_command(c("evidence", model, settings), progress))
  evidence <- structure(
    list(
      log_evidence = first_given(result$log_evidence, NA_real_),
      log_evidence_se = first_given(result$log_evidence_se, NA_real_),
      unbiased = result$unbiased,
      warnings = as.character(result$warnings),
      replicates = result$replicates
    ),
    class = "uhmc_evidence"
  )
  raise_warnings(evidence, "the evidence is not to be trusted:")
  evidence
}

print.uhmc_evidence <- function(x, ...) {
  line <- sprintf("Log evidence: %.3f, with a standard error of %.2g\n", x$log_evidence, x$log_evidence_se)
  cat(line, verdict_lines(x), sep = "")
  invisible(x)
}

uhmc_bayes_factor <- function(a, b, ..., level = 0.95) {
  both <- lapply(list(a, b), function(fit) if (inherits(fit, "uhmc_evidence")) fit else uhmc_evidence(fit, ...))
  log_factor <- both[[1]]$log_evidence - both[[2]]$log_evidence
  error <- sqrt(both[[1]]$log_evidence_se^2 + both[[2]]$log_evidence_se^2)
  structure(
    list(
      bayes_factor = exp(log_factor),
      interval = exp(log_factor + c(-1, 1) * stats::qnorm((1 + level) / 2) * error),
      level = level,
      log_bayes_factor = log_factor,
      log_bayes_factor_se = error,
      unbiased = both[[1]]$unbiased && both[[2]]$unbiased,
      warnings = union(both[[1]]$warnings, both[[2]]$warnings),
      replicates = both[[1]]$replicates + both[[2]]$replicates
    ),
    class = "uhmc_bayes_factor"
  )
}

print.uhmc_bayes_factor <- function(x, ...) {
  text <- "Bayes factor for the first model: %.4g, with a %g%% interval from %.4g to %.4g. Its log is %.3f.\n"
  line <- sprintf(text, x$bayes_factor, 100 * x$level, x$interval[1], x$interval[2], x$log_bayes_factor)
  cat(line, verdict_lines(x), sep = "")
  invisible(x)
}

# brms's bayes_factor() and post_prob() ask for this.
bridge_sampler.uhmc_fit <- function(samples, ...) { # nolint: object_name_linter.
  dots <- list(...)
  settings <- dots[names(dots) %in% c(valued_settings, switches)]
  evidence <- do.call(uhmc_evidence, c(list(samples), settings, progress = !isTRUE(dots[["silent"]])))
  bridge <- list(logml = evidence$log_evidence, niter = evidence$replicates, method = "uhmc", uhmc = evidence)
  structure(bridge, class = c("uhmc_bridge", "bridge"))
}

bridge_sampler.uhmc_brmsfit <- function(samples, ...) { # nolint: object_name_linter.
  stored <- samples$criteria$marglik
  if (inherits(stored, "bridge") && !is.na(stored$logml)) stored else bridge_sampler.uhmc_fit(samples, ...)
}

print.uhmc_bridge <- function(x, ...) {
  print(x$uhmc)
  invisible(x)
}

error_measures.uhmc_bridge <- function(bridge_object, ...) { # nolint: object_name_linter.
  error <- bridge_object$uhmc$log_evidence_se
  list(re2 = error^2, cv = error, percentage = paste0(signif(100 * error, 2), "%"))
}
