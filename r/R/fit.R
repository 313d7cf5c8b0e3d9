# The result of a run.

new_fit <- function(result, directory) {
  files <- if (result$draws$count >= 4) run_command(c("draws", directory))$files
  fit <- structure(
    list(
      unbiased = result$unbiased,
      warnings = as.character(result$warnings),
      notes = as.character(result$notes),
      summary = summary_table(result$estimates),
      draws = if (length(files) > 0) read_draws(files),
      total_variation = if (is.null(result$draws$total_variation)) NA_real_ else result$draws$total_variation,
      replicates = result$replicates,
      settings = result$settings,
      directory = directory,
      files = files
    ),
    class = "uhmc_fit"
  )
  if (!fit$unbiased) {
    text <- paste(c("the estimates are not to be trusted:", fit$warnings), collapse = "\n")
    warning(warningCondition(text, class = c("uhmc_untrusted", "uhmc_warning")))
  } else {
    for (text in fit$warnings) warning(warningCondition(text, class = "uhmc_warning"))
  }
  fit
}

summary_table <- function(estimates) {
  quantile <- function(index) vapply(estimates$quantiles, function(rows) as.double(rows$value[index]), 0)
  data.frame(
    variable = estimates$name,
    lapply(estimates[c("mean", "mean_se", "sd")], as.double),
    q5 = quantile(1), q50 = quantile(2), q95 = quantile(3),
    effective_sample_size = as.double(estimates$effective_sample_size)
  )
}

# The command's CSV files as a draws_array, with lp__ and no other column of the sampler's.
read_draws <- function(files) {
  chains <- lapply(files, function(file) {
    lines <- readLines(file, encoding = "UTF-8")
    lines <- lines[!startsWith(lines, "#")]
    columns <- strsplit(lines[1], ",", fixed = TRUE)[[1]]
    values <- scan(text = lines[-1], sep = ",", quiet = TRUE)
    values <- matrix(values, ncol = length(columns), byrow = TRUE, dimnames = list(NULL, columns))
    values[, columns == "lp__" | !endsWith(columns, "__"), drop = FALSE]
  })
  values <- aperm(array(unlist(chains), c(dim(chains[[1]]), length(chains))), c(1, 3, 2))
  dimnames(values) <- list(NULL, NULL, sub(",(.*)", "[\\1]", chartr(".", ",", colnames(chains[[1]]))))
  posterior::as_draws_array(values)
}

as_draws.uhmc_fit <- function(x, ...) {
  if (is.null(x$draws)) fail("this run kept no draws; run it again without draws = 0")
  x$draws
}

summary.uhmc_fit <- function(object, ...) {
  object$summary
}

print.uhmc_fit <- function(x, max_rows = 20, digits = 3, ...) {
  verdict <- if (x$unbiased) "All %d pairs met. Means are unbiased.\n" else "NOT TO BE TRUSTED, from %d pairs.\n"
  cat(sprintf(verdict, x$replicates), sprintf("warning: %s\n", x$warnings), sprintf("note: %s\n", x$notes), sep = "")
  shown <- utils::head(x$summary, max_rows)
  names(shown)[names(shown) == "effective_sample_size"] <- "ess"
  print(shown, digits = digits, row.names = FALSE)
  if (nrow(x$summary) > max_rows) {
    cat(sprintf("... and %d more rows, which summary() has\n", nrow(x$summary) - nrow(shown)))
  }
  if (!is.null(x$draws) && x$unbiased) {
    bound <- "The law of the %d draws is within %.2g%% of the posterior, in total variation.\n"
    cat(sprintf(bound, posterior::ndraws(x$draws), 100 * x$total_variation))
  }
  invisible(x)
}
